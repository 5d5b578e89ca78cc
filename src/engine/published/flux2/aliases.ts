/** The names that Black Forest Labs' own code gives the transformer's layers. GGUF files and many LoRAs keep them. */
import type { Alias } from "../components.ts";

const within = (stored: string, own: string, aliases: Alias[]): Alias[] =>
  aliases.map(([name, ...ours]) => [`${stored}.*.${name}`, ...ours.map((part) => `${own}.*.${part}`)]);

export const ALIASES: Alias[] = [
  ["img_in", "x_embedder"],
  ["txt_in", "context_embedder"],
  ["time_in.in_layer", "time_guidance_embed.timestep_embedder.linear_1"],
  ["time_in.out_layer", "time_guidance_embed.timestep_embedder.linear_2"],
  ["guidance_in.in_layer", "time_guidance_embed.guidance_embedder.linear_1"],
  ["guidance_in.out_layer", "time_guidance_embed.guidance_embedder.linear_2"],
  ["double_stream_modulation_img.lin", "double_stream_modulation_img.linear"],
  ["double_stream_modulation_txt.lin", "double_stream_modulation_txt.linear"],
  ["single_stream_modulation.lin", "single_stream_modulation.linear"],
  ["final_layer.linear", "proj_out"],
  // The two have these halves in opposite orders, so here each has a name.
  ["final_layer.adaLN_modulation.1", "norm_out.shift", "norm_out.scale"],
  ["norm_out.linear", "norm_out.scale", "norm_out.shift"],
  ...within("double_blocks", "transformer_blocks", [
    ["img_attn.qkv", "attn.to_q", "attn.to_k", "attn.to_v"],
    ["img_attn.norm.query_norm", "attn.norm_q"],
    ["img_attn.norm.key_norm", "attn.norm_k"],
    ["img_attn.proj", "attn.to_out.0"],
    ["img_mlp.0", "ff.linear_in"],
    ["img_mlp.2", "ff.linear_out"],
    ["txt_attn.qkv", "attn.add_q_proj", "attn.add_k_proj", "attn.add_v_proj"],
    ["txt_attn.norm.query_norm", "attn.norm_added_q"],
    ["txt_attn.norm.key_norm", "attn.norm_added_k"],
    ["txt_attn.proj", "attn.to_add_out"],
    ["txt_mlp.0", "ff_context.linear_in"],
    ["txt_mlp.2", "ff_context.linear_out"],
  ]),
  ...within("single_blocks", "single_transformer_blocks", [
    ["linear1", "attn.to_qkv_mlp_proj"],
    ["linear2", "attn.to_out"],
    ["norm.query_norm", "attn.norm_q"],
    ["norm.key_norm", "attn.norm_k"],
  ]),
];
