import type { LoadProgress, Preview, StepProgress } from "../types.ts";

/** What a call can tell its caller before it ends. */
export interface Events {
  download: LoadProgress;
  step: StepProgress;
  preview: Preview;
}

/** A call in progress, as the engine sees it. */
export interface Job {
  signal: AbortSignal;
  /** The events that somebody listens to. Each resolves once it is delivered. */
  on: { [Name in keyof Events]?: (event: Events[Name]) => Promise<void> };
}
