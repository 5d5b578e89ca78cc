/** A diffusers U-Net's layers under the names of Stability AI's own code (SGM), which kohya's LoRAs for SDXL use. */

const OUTSIDE_BLOCKS: Record<string, string> = {
  conv_in: "input_blocks.0.0",
  conv_out: "out.2",
  "time_embedding.linear_1": "time_embed.0",
  "time_embedding.linear_2": "time_embed.2",
  "add_embedding.linear_1": "label_emb.0.0",
  "add_embedding.linear_2": "label_emb.0.2",
};

const IN_RESNETS: Record<string, string> = {
  conv1: "in_layers.2",
  time_emb_proj: "emb_layers.1",
  conv2: "out_layers.3",
  conv_shortcut: "skip_connection",
};

const IN_BLOCK = /^(down|mid|up)_blocks?(?:\.(\d+))?\.(resnets|attentions|downsamplers|upsamplers)\.(\d+)\.(.+)$/;

/** From those of these modules that SGM has, to its names for them. It numbers the layers of all levels in one row. */
export function sgmNames(modules: string[]): Map<string, string> {
  const has = (prefix: string): boolean => modules.some((module) => module.startsWith(prefix));
  let layersPerBlock = 0;
  while (has(`down_blocks.0.resnets.${layersPerBlock}.`)) layersPerBlock++;

  function nameOf(module: string): string | undefined {
    const [, side, level = 0, kind, place, rest = ""] = module.match(IN_BLOCK) ?? [];
    if (!side) return OUTSIDE_BLOCKS[module];
    const first = Number(level) * (layersPerBlock + 1);
    const last = first + layersPerBlock;
    if (kind === "downsamplers") return `input_blocks.${1 + last}.0.op`;
    if (kind === "upsamplers") return `output_blocks.${last}.${has(`up_blocks.${level}.attentions.`) ? 2 : 1}.conv`;
    const index = Number(place);
    const member = kind === "resnets" ? 0 : 1;
    const inner = kind === "resnets" ? (IN_RESNETS[rest] ?? rest) : rest;
    if (side === "mid") return `middle_block.${2 * index + member}.${inner}`;
    const block = side === "down" ? `input_blocks.${1 + first + index}` : `output_blocks.${first + index}`;
    return `${block}.${member}.${inner}`;
  }

  const names = new Map<string, string>();
  for (const module of modules) {
    const name = nameOf(module);
    if (name) names.set(module, name);
  }
  return names;
}
