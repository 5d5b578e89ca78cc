/** From a folder's text encoders to what the U-Net is told: one CLIP in Stable Diffusion, and two in SDXL. */
import { invalidModel } from "../../../contract/schema.ts";
import type { Device, Tensor } from "../../device/device.ts";
import { concatChannels } from "../../ops/bands.ts";
import { clipConfig } from "../clip/config.ts";
import { clipLastStates, clipPenultimateStates, clipTextEncoder } from "../clip/text-encoder.ts";
import { clipTokenizer } from "../clip/tokenizer.ts";
import type { Submodel } from "../components.ts";
import type { EncodedRequest, TextEmbedding, TextEncoder } from "../diffusion.ts";
import { sinusoids, uploadRow } from "../time-embedding.ts";
import type { ConditionalUNetConfig, Conditioning } from "./unet.ts";

/** A text encoder, and the widths of what it gives. */
export interface Clip extends TextEncoder {
  width: number;
  pooledWidth: number;
}

/** SDXL is told the height and width of the original, the corner of its crop, and the height and width of the result. */
const SIZES = 6;

/** `layer` says which states the pipeline reads. */
export function statesEncoder(encoder: Submodel, tokenizer: Submodel, layer: "last" | "penultimate"): Clip {
  const config = clipConfig(encoder);
  const statesOf = (layer === "last" ? clipLastStates : clipPenultimateStates)(encoder.p, config);
  return {
    width: config.width,
    pooledWidth: 0,
    tokenize: clipTokenizer(tokenizer, config.positions),
    encode: (device, ids) => ({ states: statesOf(device, [ids]) }),
  };
}

export function poolingEncoder(encoder: Submodel, tokenizer: Submodel): Clip {
  const config = clipConfig(encoder);
  const embed = clipTextEncoder(encoder.p, config);
  return {
    width: config.width,
    pooledWidth: config.projection,
    tokenize: clipTokenizer(tokenizer, config.positions),
    encode: (device, ids) => embed(device, [ids]),
  };
}

/** Refuses a U-Net that was made for other text encoders. */
export function checkEncoders(location: string, { textWidth, added }: ConditionalUNetConfig, clips: Clip[]): void {
  const width = clips.reduce((sum, clip) => sum + clip.width, 0);
  const pooledWidth = clips.reduce((sum, clip) => sum + clip.pooledWidth, 0);
  const differs = (setting: string) => invalidModel(location, `has a "${setting}" that does not fit its text encoders`);
  if (width !== textWidth) throw differs("cross_attention_dim");
  if (!added !== !pooledWidth) throw differs("addition_embed_type");
  if (added && added.width !== pooledWidth + SIZES * added.sizeWidth)
    throw differs("projection_class_embeddings_input_dim");
  if (new Set(clips.map((clip) => clip.tokenize("").ids.length)).size > 1)
    throw invalidModel(location, "comes with text encoders of different lengths");
}

const zerosLike = ({ states, pooled }: TextEmbedding): TextEmbedding => ({
  states: new Float32Array(states.length),
  pooled: pooled && new Float32Array(pooled.length),
});

/** A distilled model was told w of c + w(c − u), which is one less than diffusers' guidance. */
const guidanceEmbedding = (device: Device, guidance: number, width: number): Tensor =>
  uploadRow(device, sinusoids(1000 * (guidance - 1), width, { cosinesFirst: false, frequencyShift: 1 }));

/** For the text of that number. One that was not encoded counts as zeros. */
export function conditioningOf(
  config: ConditionalUNetConfig,
  clips: Record<string, Clip>,
  { device, embeddings = {}, height, width }: EncodedRequest<unknown>,
  guidance: number,
  text: number,
): Conditioning {
  const { added, guidanceWidth } = config;
  const own = Object.entries(clips).map(([component, clip]) => {
    const all = embeddings[component] as [TextEmbedding, ...TextEmbedding[]];
    const { states, pooled = [] } = all[text] ?? zerosLike(all[0]);
    return { states: device.upload(states, [1, states.length / clip.width, clip.width]), pooled: [...pooled] };
  });
  const sizes = [height, width, 0, 0, height, width].flatMap((size) => sinusoids(size, added?.sizeWidth ?? 0, config));
  return {
    text: own.map(({ states }) => states).reduce((first, second) => concatChannels(first, second)),
    guidance: guidanceWidth ? guidanceEmbedding(device, guidance, guidanceWidth) : undefined,
    added: added && uploadRow(device, [...own.flatMap(({ pooled }) => pooled), ...sizes]),
  };
}
