/** Binary Latent Diffusion's autoencoder: the encoder gives each bit's chance, and the bits are drawn. */
import * as v from "valibot";
import type { OptionSpec } from "../../contract/types.ts";
import { bernoulliQuantizer } from "../nn/bit-quantizers.ts";
import { BIT_AUTOENCODER_SIZES } from "../nn/config.ts";
import type { Parameters } from "../nn/layer.ts";
import type { TokenizerNetwork } from "../nn/tokenizer.ts";
import { seedOption } from "../sampling/options.ts";
import { type Manifest, parseConfig } from "../weights/manifest.ts";
import { autoencoder } from "./autoencoder.ts";

export const ENCODING = {
  sample: {
    type: "boolean",
    default: true,
    label: "Draw the bits",
    help: "Without it, each bit takes its likelier value.",
  },
  seed: { ...seedOption("Of the coins that draw the bits."), excludes: { sample: [false] } },
} as const satisfies Record<string, OptionSpec>;

export function build(p: Parameters, manifest: Manifest): TokenizerNetwork {
  const config = parseConfig(v.strictObject(BIT_AUTOENCODER_SIZES), manifest);
  return autoencoder(p, config, bernoulliQuantizer(config.codes, config.depth));
}
