import { Component, type ReactNode } from 'react';
import { messageOf } from '../../app/base/errors.ts';
import { Failure } from './states.tsx';

/** Without it, an error in drawing one page would leave the whole window blank. */
export class CrashGuard extends Component<{ children: ReactNode }, { problem?: string }> {
  override state: { problem?: string } = {};

  static getDerivedStateFromError(error: unknown) {
    return { problem: messageOf(error) };
  }

  override render() {
    const { problem } = this.state;
    if (problem === undefined) return this.props.children;
    return <Failure text={problem} onRetry={() => this.setState({ problem: undefined })} />;
  }
}
