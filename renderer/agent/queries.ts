import { keepPreviousData, QueryClient, useMutation, useQuery } from '@tanstack/react-query';
import { createContext, use, useEffect, useRef } from 'react';
import type { Method, Replies, Request } from '../../app/api/contract.ts';
import type { Status } from '../../app/api/views.ts';
import { toastError } from '../ui/toasts.tsx';
import { agent } from './client.ts';

const ANSWER_DEADLINE_MS = 60_000;
const SETTLING_MS = 300;

// The agent is on this machine, so it is there even when the browser thinks that it is offline.
export const queryClient = new QueryClient({
  defaultOptions: { queries: { networkMode: 'always', retry: false }, mutations: { networkMode: 'always' } },
});

interface QueryOptions<Reply> {
  /** Asks again this often, while the page is visible. */
  everyMs?: number | ((last: Reply | undefined) => number);
  enabled?: boolean;
  /** Shows the last answer while a changed request is on its way. */
  keepPrevious?: boolean;
  /** For what costs an archive something: it is not asked again while it is shown. */
  once?: boolean;
}

export function useAgent<M extends Method>(method: M, request: Request<M>, options: QueryOptions<Replies[M]> = {}) {
  const { everyMs } = options;
  return useQuery<Replies[M]>({
    queryKey: [method, request],
    queryFn: ({ signal }) =>
      agent.call(method, request, AbortSignal.any([signal, AbortSignal.timeout(ANSWER_DEADLINE_MS)])),
    refetchInterval: typeof everyMs === 'function' ? ({ state }) => everyMs(state.data) : everyMs,
    enabled: options.enabled,
    ...(options.once && { staleTime: 'static', gcTime: 0 }),
    placeholderData: options.keepPrevious ? keepPreviousData : undefined,
  });
}

interface ActionOptions<M extends Method> {
  onDone?(reply: Replies[M]): void;
  /** The caller shows `error` beside its form. Otherwise, or if the form has been closed, a failure becomes a toast. */
  showsError?: boolean;
}

/** A call that changes something. Whatever is on screen is fetched again after it. */
export function useAction<M extends Method>(method: M, { onDone, showsError }: ActionOptions<M> = {}) {
  const isShown = useRef(true);
  useEffect(() => {
    isShown.current = true;
    return () => {
      isShown.current = false;
    };
  }, []);
  return useMutation<Replies[M], Error, Request<M>>({
    mutationFn: (request) => agent.call(method, request),
    onSuccess: (reply) => onDone?.(reply),
    onError: (error) => (showsError && isShown.current) || toastError(error),
    // The action lasts until its own answer is in, or a switch would flick back meanwhile. A slow page is not waited for.
    onSettled: () =>
      Promise.race([queryClient.invalidateQueries(), new Promise((done) => setTimeout(done, SETTLING_MS))]),
  });
}

export const StatusContext = createContext<Status | undefined>(undefined);

export function useStatus(): Status {
  const status = use(StatusContext);
  if (status === undefined) throw new Error('Pages are drawn only once the agent has answered.');
  return status;
}

export function useTransfers() {
  const query = useAgent('transfers', {});
  const active = query.data?.filter(({ state }) => state === 'running' || state === 'queued') ?? [];
  return { query, active };
}
