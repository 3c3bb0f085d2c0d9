import { CircleAlert, CircleCheck, X } from 'lucide-react';
import { useSyncExternalStore } from 'react';
import { errorInWindowWords } from '../../app/base/window-remedies.ts';

const SHOWN_MS = 4000;
const MAX_TOASTS = 3;

interface Toast {
  text: string;
  isError: boolean;
}

let toasts: Toast[] = [];
const listeners = new Set<() => void>();

function change(next: Toast[]): void {
  toasts = next.slice(-MAX_TOASTS);
  for (const listener of listeners) listener();
}

const dismiss = (toast: Toast) => change(toasts.filter((each) => each !== toast));

function show(toast: Toast): void {
  change([...toasts.filter(({ text }) => text !== toast.text), toast]);
  // An error stays until it has been read.
  if (!toast.isError) setTimeout(() => dismiss(toast), SHOWN_MS);
}

export const toast = (text: string) => show({ text, isError: false });
export const toastError = (error: unknown) => show({ text: errorInWindowWords(error), isError: true });

function subscribe(listener: () => void): () => void {
  listeners.add(listener);
  return () => listeners.delete(listener);
}

export function Toasts() {
  return (
    <section className="toasts" aria-label="Messages" aria-live="polite">
      {useSyncExternalStore(subscribe, () => toasts).map((each) => (
        <div key={each.text} className={each.isError ? 'toast error' : 'toast'}>
          {each.isError ? <CircleAlert /> : <CircleCheck />}
          <p>{each.text}</p>
          <button type="button" className="button quiet square" aria-label="Dismiss" onClick={() => dismiss(each)}>
            <X />
          </button>
        </div>
      ))}
    </section>
  );
}
