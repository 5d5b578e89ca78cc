/** MVQ: a few primary codes, corrected by one secondary code whose channels a mask switches. */
import * as v from "valibot";
import { count } from "../../contract/schema.ts";
import type { OptionSpec } from "../../contract/types.ts";
import { BitCodes, DECODER_SIZES, EncoderStages, Stage } from "../nn/config.ts";
import { CONVNET_STRIDE, convDecoders, convEncoder, resBlocks } from "../nn/convnet.ts";
import { HYPOTHESES, maskedQuantizer } from "../nn/hypotheses.ts";
import { type Layer, type Parameters, sequence } from "../nn/layer.ts";
import { statisticsOf } from "../nn/statistics.ts";
import type { TokenizerNetwork } from "../nn/tokenizer.ts";
import { depthToSpace } from "../ops/elementwise.ts";
import { conv, linear } from "../ops/matmul.ts";
import { normalise } from "../ops/norm.ts";
import { seedOption } from "../sampling/options.ts";
import { type Manifest, parseConfig } from "../weights/manifest.ts";

const SIZE = 64;

export const ENCODING = {
  hypotheses: {
    type: "integer",
    min: 1,
    max: 4096,
    default: HYPOTHESES,
    label: "Hypotheses",
    help: "How many masks to try. A larger search includes a smaller one's.",
  },
  seed: seedOption("Of the masks that are tried."),
} as const satisfies Record<string, OptionSpec>;

const Config = v.strictObject({
  grid: v.picklist([1, 2, 4]),
  codes: BitCodes,
  primary: v.pipe(count(64), v.multipleOf(4)),
  maskLength: count(16),
  encoder: EncoderStages,
  inner: Stage,
  outer: Stage,
  painter: v.strictObject({ ...DECODER_SIZES, latent: count(256) }),
});

type Config = v.InferOutput<typeof Config>;

/** From the painter's latents to y, [B, grid, grid, D]. */
function reducer(p: Parameters, { grid, primary, inner: [width, depth], painter }: Config): Layer {
  const factor = SIZE / CONVNET_STRIDE / grid;
  const down = p.conv("down", painter.latent, width, factor);
  const norm = p.layerNorm("norm", width);
  const out = p.linear("out", width, primary);
  return sequence(
    (x) => conv(x, down, { stride: factor }),
    resBlocks(p.at("blocks"), [width, depth - 1]),
    (x) => linear(normalise(x, norm), out),
  );
}

/** The way back, from ŷ. */
function expander(p: Parameters, { grid, primary, inner, outer, painter }: Config): Layer {
  const factor = SIZE / CONVNET_STRIDE / grid;
  const stem = p.conv("stem", primary, inner[0], 3);
  const up = p.linear("up", inner[0], factor ** 2 * outer[0]);
  const out = p.linear("out", outer[0], painter.latent);
  return sequence(
    (y) => conv(y, stem),
    resBlocks(p.at("inner"), inner),
    (x) => depthToSpace(linear(x, up), factor),
    resBlocks(p.at("outer"), outer),
    (x) => linear(x, out),
  );
}

export function build(p: Parameters, manifest: Manifest): TokenizerNetwork {
  const config = parseConfig(Config, manifest);
  const { painter, maskLength } = config;
  const S = config.grid ** 2;
  const { standardise, restore } = statisticsOf(p.at("statistics"), painter.latent);
  const outer = convEncoder(p.at("encoder"), { ...config, latent: painter.latent });
  const encoder = sequence(outer, standardise, reducer(p.at("masked"), config));
  const quantizer = maskedQuantizer(p.at("masked"), config, config.inner[0]);
  const latents = sequence(quantizer.vectors, expander(p.at("expander"), config), restore);
  const decoders = convDecoders(p.at("decoder"), painter);
  return {
    ...quantizer,
    stride: 0,
    length: S + 1 + maskLength,
    size: SIZE,
    scales: [...decoders.keys()],
    correction: { code: S, mask: S + 1 },
    encode: (pictures, options) => pictures.device.scope(() => quantizer.quantize(encoder(pictures), options)),
    decode: (tokens, scale) => sequence(latents, decoders.get(scale) as Layer)(tokens),
  };
}
