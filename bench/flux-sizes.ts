/** The configurations of black-forest-labs/FLUX.2-klein-4B, without the settings that are their classes' defaults. */
import { fluxConfig } from "../src/engine/published/flux2/config.ts";
import type { FluxConfig } from "../src/engine/published/flux2/transformer.ts";
import { qwenConfig } from "../src/engine/published/qwen/config.ts";
import type { QwenConfig } from "../src/engine/published/qwen/text-encoder.ts";
import type { Component } from "../src/engine/weights/checkpoint.ts";
import { componentOf } from "./published-sizes.ts";

export const KLEIN_CONFIGS = {
  transformer: {
    num_attention_heads: 24,
    num_layers: 5,
    num_single_layers: 20,
    joint_attention_dim: 7680,
    guidance_embeds: false,
  },
  textEncoder: {
    hidden_size: 2560,
    intermediate_size: 9728,
    num_hidden_layers: 36,
    num_key_value_heads: 8,
    rope_theta: 1_000_000,
  },
  scheduler: { shift: 3, use_dynamic_shifting: true },
} satisfies Record<string, Component["config"]>;

export const KLEIN_4B: FluxConfig = fluxConfig(componentOf(KLEIN_CONFIGS.transformer));
export const QWEN3_4B: QwenConfig = qwenConfig(componentOf(KLEIN_CONFIGS.textEncoder));
