import type { DeviceInfo, LoadProgress, Preview, StepProgress } from "./types.ts";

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

/** What the engine needs of the page, whichever call is running. */
export interface Page {
  onDevice(device: DeviceInfo): void | Promise<void>;
  /** Only a document can draw SVG. Undefined if it cannot be drawn, and just its size if that is too large. */
  rasterise(file: Blob, maxPixels: number): Promise<ImageBitmap | [width: number, height: number] | undefined>;
}
