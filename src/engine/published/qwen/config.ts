/** transformers' Qwen3Config, and the names that llama.cpp gives the same layers in GGUF. */
import * as v from "valibot";
import { count } from "../../../contract/schema.ts";
import type { Component } from "../../weights/checkpoint.ts";
import type { Alias, ComponentSpec } from "../components.ts";
import { checkHeads, fixed, flag, ignored, positive, readConfig, size, unsupported } from "../config.ts";
import type { QwenConfig } from "./text-encoder.ts";

const IN_BLOCKS = {
  attn_norm: "input_layernorm",
  attn_q: "self_attn.q_proj",
  attn_k: "self_attn.k_proj",
  attn_v: "self_attn.v_proj",
  attn_q_norm: "self_attn.q_norm",
  attn_k_norm: "self_attn.k_norm",
  attn_output: "self_attn.o_proj",
  ffn_norm: "post_attention_layernorm",
  ffn_gate: "mlp.gate_proj",
  ffn_up: "mlp.up_proj",
  ffn_down: "mlp.down_proj",
};

export const QWEN_ENCODER: ComponentSpec = {
  classes: ["Qwen3ForCausalLM", "Qwen3Model"],
  config: "config.json",
  weights: "model",
  aliases: [
    ["token_embd", "model.embed_tokens"],
    ["output_norm", "model.norm"],
    ["output", "lm_head"],
    ...Object.entries(IN_BLOCKS).map(([stored, own]): Alias => [`blk.*.${stored}`, `model.layers.*.${own}`]),
  ],
};

const THETA = 10_000;

const SETTINGS = {
  vocab_size: size(151_936, 2 ** 20),
  hidden_size: size(4096),
  intermediate_size: size(22_016, 2 ** 16),
  num_hidden_layers: size(32, 256),
  num_attention_heads: size(32, 256),
  num_key_value_heads: v.optional(v.nullable(count(256)), 32),
  head_dim: size(128),
  rms_norm_eps: positive(1e-6),
  attention_bias: flag(false),
  // The first is from transformers 5 on.
  rope_parameters: v.nullish(v.strictObject({ rope_theta: positive(THETA), rope_type: fixed("default") })),
  rope_theta: positive(THETA),
};
const OTHERS = {
  hidden_act: fixed("silu"),
  rope_scaling: fixed(null),
  use_sliding_window: fixed(false),
  layer_types: v.nullish(v.array(v.literal("full_attention"))),
  ...ignored("architectures", "model_type", "transformers_version", "dtype", "torch_dtype", "use_cache"),
  ...ignored("bos_token_id", "eos_token_id", "pad_token_id", "tie_word_embeddings", "max_position_embeddings"),
  ...ignored("attention_dropout", "initializer_range", "sliding_window", "max_window_layers"),
};

export function qwenConfig(component: Component): QwenConfig {
  const { location } = component;
  const settings = readConfig(component, SETTINGS, OTHERS);
  const { num_attention_heads: heads, head_dim: headWidth } = settings;
  const keyHeads = settings.num_key_value_heads ?? heads;
  checkHeads(location, "head_dim", 1, headWidth);
  if (headWidth % 2) throw unsupported(location, 'has an odd "head_dim"');
  if (heads % keyHeads) throw unsupported(location, 'has a "num_key_value_heads" that divides its heads unevenly');
  return {
    vocabSize: settings.vocab_size,
    width: settings.hidden_size,
    hidden: settings.intermediate_size,
    depth: settings.num_hidden_layers,
    heads,
    keyHeads,
    headWidth,
    epsilon: settings.rms_norm_eps,
    attentionBias: settings.attention_bias,
    ropeBase: settings.rope_parameters?.rope_theta ?? settings.rope_theta,
  };
}
