/** The config.json of transformers' CLIPTextModel, with or without its projection. */
import * as v from "valibot";
import type { Component } from "../../weights/checkpoint.ts";
import type { ComponentSpec } from "../components.ts";
import { checkHeads, ignored, oneOf, positive, readConfig, size } from "../config.ts";
import type { ClipConfig } from "./text-encoder.ts";

export const CLIP_ENCODER: ComponentSpec = {
  classes: ["CLIPTextModelWithProjection"],
  config: "config.json",
  weights: "model",
};

/** For a pipeline that reads no pooled vector. */
export const CLIP_STATES: ComponentSpec = { ...CLIP_ENCODER, classes: ["CLIPTextModel"] };

const ACTIVATIONS = { quick_gelu: "quickGelu", gelu: "exactGelu" } as const;
const SETTINGS = {
  hidden_size: size(512),
  num_hidden_layers: size(12, 128),
  num_attention_heads: size(8),
  intermediate_size: size(2048),
  vocab_size: size(49408, 2 ** 18),
  max_position_embeddings: size(77, 1024),
  projection_dim: size(512),
  layer_norm_eps: positive(1e-5),
  hidden_act: oneOf("quick_gelu", "gelu"),
  eos_token_id: v.optional(v.number(), 49407),
};
const OTHERS = {
  ...ignored(
    "architectures",
    "model_type",
    "transformers_version",
    "dtype",
    "torch_dtype",
    "bos_token_id",
    "pad_token_id",
  ),
  ...ignored("dropout", "attention_dropout", "initializer_factor", "initializer_range"),
};

export function clipConfig(encoder: Component): ClipConfig {
  const s = readConfig(encoder, SETTINGS, OTHERS);
  checkHeads(encoder.location, "num_attention_heads", s.num_attention_heads, s.hidden_size);
  return {
    width: s.hidden_size,
    depth: s.num_hidden_layers,
    heads: s.num_attention_heads,
    hidden: s.intermediate_size,
    vocabSize: s.vocab_size,
    positions: s.max_position_embeddings,
    projection: s.projection_dim,
    epsilon: s.layer_norm_eps,
    activation: ACTIVATIONS[s.hidden_act],
    // Older configurations say 2, and mean the highest id.
    pooledAt: (ids) => Math.max(0, ids.indexOf(s.eos_token_id === 2 ? Math.max(...ids) : s.eos_token_id)),
  };
}
