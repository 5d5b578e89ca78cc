/** MVQ's quantizer: primary codes e, and a correction f(e′ ⊙ m) from a secondary code and the best of J masks. */
import type { Tensor } from "../device/device.ts";
import { switchChannels } from "../ops/bits.ts";
import { add, weightedSum } from "../ops/elementwise.ts";
import { gather, range, scatter, uploadIds } from "../ops/indexing.ts";
import { randomIds } from "../ops/masks.ts";
import { nearestCandidate } from "../ops/nearest.ts";
import { type Norm, normalise } from "../ops/norm.ts";
import { codebookOf } from "./codebook.ts";
import type { Layer, Parameters } from "./layer.ts";
import { siluMlp } from "./mlp.ts";
import { nearestQuantizer, type Quantizer } from "./quantizer.ts";

export interface MaskedConfig {
  grid: number;
  codes: number;
  /** The length of a primary code. */
  primary: number;
  /** The mask is so many ids, of the codes' own bit width. */
  maskLength: number;
}

export const HYPOTHESES = 128;

const mlp = (p: Parameters, inputs: number, hidden: number, outputs: number): Layer =>
  siluMlp(p.linear("0", inputs, hidden), p.linear("2", hidden, outputs));

function unitLength(p: Parameters, width: number): Norm {
  const filled = (value: number): Tensor => p.table(new Float32Array(width).fill(value), width);
  return { kind: "rms", gain: filled(width ** -0.5), bias: filled(0), epsilon: 1e-20 };
}

/** Between vectors [B, grid, grid, D] and a line [B, 1, S + 1 + maskLength]: primary ids, the secondary one, and the mask. */
export function maskedQuantizer(p: Parameters, config: MaskedConfig, hidden: number): Quantizer {
  const { grid, codes, primary: D, maskLength } = config;
  const S = grid * grid;
  const switched = maskLength * Math.log2(codes);
  const quantizerOf = (name: string, latent: number): Quantizer =>
    nearestQuantizer(p.matrix(codebookOf(p.at(name), { codes, latent, rank: latent }), codes, latent));
  const primary = quantizerOf("primary", D);
  const secondary = quantizerOf("secondary", switched);
  const unit = unitLength(p, D);
  const summarise = mlp(p.at("summarise"), S * D, hidden, switched);
  const f = mlp(p.at("f"), switched, hidden, S * D);
  const places = ({ device }: Tensor) =>
    [range(S), [S], range(maskLength, S + 1)].map((cells) => uploadIds(device, [cells])) as [Tensor, Tensor, Tensor];
  /** Ids [B] and masks [B or 1, J, maskLength] to [B, J, S·D]. */
  const corrections = (second: Tensor, masks: Tensor): Tensor =>
    f(switchChannels(secondary.vectors(second), masks, codes));

  return {
    codes,
    latent: D,
    quantize(z, { hypotheses = HYPOTHESES, seed = 0 } = {}) {
      const { device } = z;
      const B = z.dim(0);
      const J = Number(hypotheses);
      const y = normalise(z, unit).view(B, S * D);
      const first = primary.quantize(y.view(B, S, D));
      const second = secondary.quantize(summarise(y));
      const masks = randomIds(device, [J, maskLength], codes, { seed: Number(seed), step: 0 }).view(1, J, maskLength);
      const best = nearestCandidate(weightedSum(1, y, -1, primary.vectors(first)), corrections(second, masks));
      const line = device.empty([B, S + 1 + maskLength]);
      const parts = [first, second, gather(masks, best.view(B, 1))];
      for (const [i, cells] of places(z).entries()) scatter((parts[i] as Tensor).view(B, cells.size), cells, line);
      return line.view(B, 1, line.dim(1));
    },
    vectors(tokens) {
      const B = tokens.dim(0);
      const [first, second, mask] = places(tokens).map((cells) => gather(tokens.view(B, tokens.size / B), cells));
      const correction = corrections((second as Tensor).view(B), (mask as Tensor).view(B, 1, maskLength));
      return add(primary.vectors(first as Tensor), correction.view(B, S, D)).view(B, grid, grid, D);
    },
  };
}
