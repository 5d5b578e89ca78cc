import type { Device, Tensor } from "../device/device.ts";

/**
 * The keys and values of earlier passes. A pass writes those of all its rows after the ones held, and attends to
 * both. Only the rows that it keeps then count as held, so the next pass writes over the others.
 *
 * A pass that has `places` writes its rows there instead, and attends to the whole cache. So its softmax runs over
 * fresh and stale keys alike, and neither is copied to join the other.
 */
export class KvCache {
  /** Per block, [B, capacity, 2C]: keys, already rotated, and then values. */
  readonly blocks: Tensor[];
  /** How many rows are held. */
  length = 0;

  constructor(device: Device, { depth, width }: { depth: number; width: number }, batch: number, capacity: number) {
    this.blocks = Array.from({ length: depth }, () => device.empty([batch, capacity, 2 * width]));
  }
}
