/** Importing "smalti/element" defines <smalti-generator>. docs/embedding.md is its manual. */
import type { Generation, LoadProgress, SmaltiError, StepProgress } from "../../index.ts";

export type GeneratorProgress = ({ phase: "download" } & LoadProgress) | ({ phase: "generate" } & StepProgress);

export interface GeneratorEvents {
  progress: CustomEvent<GeneratorProgress>;
  result: CustomEvent<Generation>;
  error: CustomEvent<SmaltiError>;
}

/** Each property mirrors the attribute of its name. An empty one takes its default. */
export interface GeneratorProperties {
  model?: string;
  /** "style: dylan; background: blue", or the same as JSON or as an object. */
  conditions?: string | Record<string, string>;
  prompt?: string;
  seed?: number;
  count?: number;
  steps?: number;
  weightsUrl?: string;
  /** Shows a control for each of the model's attributes. */
  controls: boolean;
  /** One that runs "smalti/worker", for a page where the element cannot start its own. It has no attribute. */
  worker?: Worker;
  /** Draws again with a new seed. */
  generate(): void;
}

export type SmaltiGeneratorElement = GeneratorProperties & {
  addEventListener<Name extends keyof GeneratorEvents>(
    name: Name,
    listener: (event: GeneratorEvents[Name]) => void,
    options?: AddEventListenerOptions,
  ): void;
} & HTMLElement;

declare global {
  interface HTMLElementTagNameMap {
    "smalti-generator": SmaltiGeneratorElement;
  }
}
