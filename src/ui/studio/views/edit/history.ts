/** The states that an edit has been through, for Undo and Redo. */
import type { Options } from "../../../../index.ts";

export interface EditState {
  image: ImageData;
  mask: ImageData;
  /** The picture that the last edit began from. */
  before?: ImageData;
  /** The id of the model that edits it, and the options that it was drawn with. */
  model: string;
  options: Options;
  /** Until the first edit: the picture as it was given, of which another model may take more. */
  source?: Blob | ImageData;
}

const MAX_BYTES = 2 ** 28;

export const emptyMask = ({ width, height }: ImageData): ImageData => new ImageData(width, height);

function bytesOf(states: EditState[]): number {
  const images = new Set(states.flatMap(({ image, mask }) => [image, mask]));
  return [...images].reduce((sum, { data }) => sum + data.length, 0);
}

export class EditHistory {
  #states: EditState[] = [];
  #at = -1;

  get present(): EditState | undefined {
    return this.#states[this.#at];
  }

  /** The oldest states go when they take too much memory. Their edited pictures are in the gallery. */
  push(state: EditState): void {
    this.#states = [...this.#states.slice(0, this.#at + 1), state];
    while (this.#states.length > 2 && bytesOf(this.#states) > MAX_BYTES) this.#states.shift();
    this.#at = this.#states.length - 1;
  }

  /** A change that is no step of its own. */
  amend(changes: Partial<EditState>): void {
    if (this.present) this.#states[this.#at] = { ...this.present, ...changes };
  }

  /** -1 is Undo, and 1 is Redo. */
  canMove(steps: number): boolean {
    return this.#states[this.#at + steps] !== undefined;
  }

  move(steps: number): void {
    if (this.canMove(steps)) this.#at += steps;
  }
}
