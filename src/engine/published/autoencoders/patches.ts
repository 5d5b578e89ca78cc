/** FLUX.2's latents are squares of its autoencoder's, with channels ordered (C, row, column). */
import type { Tensor } from "../../device/device.ts";
import { depthToSpace, spaceToDepth } from "../../ops/elementwise.ts";
import { transposeChannels } from "../../ops/indexing.ts";

export const PATCH = 2;

/** [B, 2H, 2W, C] to [B, H, W, 4C] */
export const patchify = (x: Tensor): Tensor => transposeChannels(spaceToDepth(x, PATCH), PATCH ** 2, x.dim(3));

export const unpatchify = (x: Tensor): Tensor =>
  depthToSpace(transposeChannels(x, x.dim(3) / PATCH ** 2, PATCH ** 2), PATCH);
