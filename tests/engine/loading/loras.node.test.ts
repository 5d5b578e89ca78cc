/** Which weight each name in a LoRA means, how strongly it counts, and what is refused. */
import { describe, expect, test } from "vitest";
import { fitLayers } from "../../../src/engine/loading/loras/fit.ts";
import { layersOf } from "../../../src/engine/loading/loras/keys.ts";
import { locateLora } from "../../../src/engine/loading/loras/locate.ts";
import { openLoras } from "../../../src/engine/loading/loras/loras.ts";
import { scalingOf } from "../../../src/engine/loading/loras/scaling.ts";
import { sgmNames } from "../../../src/engine/loading/loras/sgm.ts";
import { Progress } from "../../../src/engine/weights/hosts/retries.ts";
import { f32, kohya, safetensorsFile } from "../../support/loras.ts";

const ATTENTION = "down_blocks.1.attentions.0.transformer_blocks.0.attn2";
const FLAT = ATTENTION.replaceAll(".", "_");
const CLIP = "encoder.layers.0.self_attn";

function stateDict(shapes) {
  const tensors = Object.entries(shapes).map(([module, shape]) => [`${module}.weight`, { module, shape }]);
  return { tensors: new Map(tensors) };
}

const MODEL = {
  text_encoder: stateDict({ [`text_model.${CLIP}.out_proj`]: [8, 8] }),
  text_encoder_2: stateDict({ [`${CLIP}.out_proj`]: [12, 12], text_projection: [6, 12] }),
  unet: stateDict({
    "down_blocks.0.resnets.0.conv1": [8, 4, 3, 3],
    "down_blocks.0.resnets.0.norm1": [8],
    "down_blocks.0.resnets.1.conv1": [8, 8, 3, 3],
    "down_blocks.1.attentions.0.proj_in": [8, 8, 1, 1],
    [`${ATTENTION}.to_k`]: [8, 20],
    [`${ATTENTION}.to_out.0`]: [8, 8],
  }),
};

const entriesOf = (tensors) => Object.entries(tensors).map(([name, tensor]) => ({ name, ...tensor }));
const fitted = (tensors) => fitLayers(layersOf(entriesOf(tensors), "the file"), MODEL, "the file");
const refusal = (message, code = "INVALID_MODEL") =>
  expect.objectContaining({ code, message: expect.stringMatching(message) });

describe("a name", () => {
  test.each([
    [`unet.${ATTENTION}.to_k.lora.down.weight`, "unet", `${ATTENTION}.to_k`],
    [`unet.${ATTENTION}.to_k.lora_A.weight`, "unet", `${ATTENTION}.to_k`],
    [`unet.${ATTENTION}.processor.to_k_lora.down.weight`, "unet", `${ATTENTION}.to_k`],
    [`${ATTENTION}.processor.to_out_lora.down.weight`, "unet", `${ATTENTION}.to_out.0`],
    [`base_model.model.${ATTENTION}.to_out.0.lora_A.default_0.weight`, "unet", `${ATTENTION}.to_out.0`],
    [`unet.base_model.model.${ATTENTION}.to_k.lora_A.weight`, "unet", `${ATTENTION}.to_k`],
    [`lora_unet_${FLAT}_to_out_0.lora_down.weight`, "unet", `${ATTENTION}.to_out.0`],
    ["lora_unet_input_blocks_4_1_transformer_blocks_0_attn2_to_k.lora_down.weight", "unet", `${ATTENTION}.to_k`],
    ["lora_unet_input_blocks_1_0_in_layers_2.lora_down.weight", "unet", "down_blocks.0.resnets.0.conv1"],
    [`text_encoder.${CLIP}.out_proj.lora_linear_layer.down.weight`, "text_encoder", `text_model.${CLIP}.out_proj`],
    [`text_encoder.text_model.${CLIP}.to_out_lora.down.weight`, "text_encoder", `text_model.${CLIP}.out_proj`],
    [`base_model.model.text_model.${CLIP}.out_proj.lora_A.weight`, "text_encoder_2", `${CLIP}.out_proj`],
    [
      "lora_te_text_model_encoder_layers_0_self_attn_out_proj.lora_down.weight",
      "text_encoder",
      `text_model.${CLIP}.out_proj`,
    ],
    ["lora_te1_encoder_layers_0_self_attn_out_proj.lora_down.weight", "text_encoder", `text_model.${CLIP}.out_proj`],
    ["lora_te2_text_model_encoder_layers_0_self_attn_out_proj.lora_down.weight", "text_encoder_2", `${CLIP}.out_proj`],
    ["lora_te2_text_projection.lora_down.weight", "text_encoder_2", "text_projection"],
  ])("%s is for %s", (down, component, module) => {
    const target = MODEL[component].tensors.get(`${module}.weight`);
    const [outputs, ...row] = target.shape;
    const up = down.replace(/down\.weight$/, "up.weight").replace("lora_A", "lora_B");
    expect(fitted({ [down]: f32([2, ...row]), [up]: f32([outputs, 2]) })).toMatchObject([{ component, target }]);
  });

  test("of SGM yields to diffusers' for the same layer, in either order", () => {
    const own = kohya("lora_unet_down_blocks_0_resnets_0_conv1", [8, 4, 3, 3]);
    const sgm = kohya("lora_unet_input_blocks_1_0_in_layers_2", [8, 4, 3, 3]);
    for (const tensors of [
      { ...own, ...sgm },
      { ...sgm, ...own },
    ])
      expect(fitted(tensors).map(({ module }) => module)).toEqual(["down_blocks_0_resnets_0_conv1"]);
  });

  test("of SGM counts an upsampler's place by whether its level attends", () => {
    const names = {
      "down_blocks.0.resnets.0.time_emb_proj": "input_blocks.1.0.emb_layers.1",
      "down_blocks.0.resnets.1.conv2": "input_blocks.2.0.out_layers.3",
      "down_blocks.1.downsamplers.0.conv": "input_blocks.6.0.op",
      "mid_block.attentions.0.proj_out": "middle_block.1.proj_out",
      "mid_block.resnets.1.conv1": "middle_block.2.in_layers.2",
      "up_blocks.0.upsamplers.0.conv": "output_blocks.2.1.conv",
      "up_blocks.1.resnets.0.conv_shortcut": "output_blocks.3.0.skip_connection",
      "up_blocks.1.attentions.2.proj_in": "output_blocks.5.1.proj_in",
      "up_blocks.1.upsamplers.0.conv": "output_blocks.5.2.conv",
      "add_embedding.linear_2": "label_emb.0.2",
    };
    expect(Object.fromEntries(sgmNames(Object.keys(names)))).toEqual(names);
  });
});

test.each([
  ["linear factors on a 1×1 convolution", "lora_unet_down_blocks_1_attentions_0_proj_in", [8, 8]],
  ["1×1 factors on a linear layer", `lora_unet_${FLAT}_to_k`, [8, 20, 1, 1]],
  ["flattened factors on a convolution", "lora_unet_down_blocks_0_resnets_0_conv1", [8, 36]],
])("%s fit", (_, layer, shape) => expect(fitted(kohya(layer, shape))).toHaveLength(1));

describe("a LoRA is refused", () => {
  const KEY = `lora_unet_${FLAT}_to_k`;
  const sound = kohya(KEY, [8, 20]);

  test.each([
    [
      "with other inputs",
      kohya(KEY, [8, 24]),
      /to_k.lora_down.weight" is \[2, 24\], and its layer's weight is \[8, 20\]/,
    ],
    ["with other outputs", kohya(KEY, [9, 20]), /to_k.lora_up.weight" is \[9, 2\]/],
    ["with two ranks", { ...sound, [`${KEY}.lora_up.weight`]: f32([8, 3]) }, /lora_up.weight" is \[8, 3\]/],
    ["with another window", kohya("lora_unet_down_blocks_0_resnets_0_conv1", [8, 36, 1, 1]), /\[2, 36, 1, 1\]/],
    ["for a norm", kohya("lora_unet_down_blocks_0_resnets_0_norm1", [8, 1]), /the model lacks/],
    ["for a third encoder", kohya("lora_te3_block_0", [8, 8]), /"lora_te3_block_0.lora_down.weight".*lacks/],
    ["at its first misfit", { ...sound, ...kohya("lora_unet_z", [8, 8]), ...kohya("lora_unet_a", [8, 8]) }, /unet_z/],
    ["as a DoRA", { ...sound, [`${KEY}.dora_scale`]: f32([8]) }, /is a DoRA/],
    ["as PEFT's DoRA", { "unet.a.lora_magnitude_vector.weight": f32([8]) }, /is a DoRA/],
    ["as a LoHa", { [`${KEY}.hada_w1_a`]: f32([8, 2]) }, /is a LoHa/],
    ["as a LoKr", { [`${KEY}.lokr_w1`]: f32([2, 2]) }, /is a LoKr/],
    ["as a whole model", { "conv_in.weight": f32([8, 4]) }, /"conv_in.weight", which is no part of a LoRA/],
    ["with half a layer", { [`${KEY}.lora_down.weight`]: f32([2, 20]) }, /no up factor/],
    ["with two adapters", { "a.lora_A.one.weight": f32([2, 2]), "a.lora_A.two.weight": f32([2, 2]) }, /one adapter/],
    ["in integers", { ...sound, [`${KEY}.lora_up.weight`]: { dtype: "I8", shape: [8, 2] } }, /as I8/],
    ["when empty", {}, /has no tensors/],
  ])("%s", (_, tensors, message) => expect(() => fitted(tensors)).toThrow(refusal(message)));
});

describe("the scale", () => {
  const layer = { component: "unet", module: `${ATTENTION}.to_k`, down: { shape: [4, 20] } };

  test.each([
    ["is 1 without an alpha", {}, undefined, 1],
    ["follows the layer's own alpha", { lora_alpha: 8 }, 1, 0.25],
    ["follows lora_alpha", { lora_alpha: 8, alpha_pattern: null }, undefined, 2],
    ["follows its own component's settings", { "text_encoder.lora_alpha": 8, "unet.lora_alpha": 2 }, undefined, 0.5],
    ["takes the root of the rank in rsLoRA", { lora_alpha: 8, use_rslora: true }, undefined, 4],
    [
      "follows the first pattern that ends its name",
      { alpha_pattern: { o_k: 1, "attn\\d.to_k": 2, to_k: 3 } },
      undefined,
      0.5,
    ],
    ["heeds a pattern's anchor", { alpha_pattern: { "^to_k": 1, "^down.*": 12 } }, undefined, 3],
  ])("%s", (_, settings, alpha, scale) => expect(scalingOf(layer, settings, "the file")(alpha)).toBe(scale));

  test.each([
    [{ lora_alpha: "8" }, /lora_alpha/],
    [{ alpha_pattern: { "(": 1 } }, /regular expression/],
    [{ peft_type: "ADALORA" }, /ADALORA/],
    [{ init_lora_weights: "pissa_niter_4" }, /pissa/],
  ])("is refused for %j", (settings, message) =>
    expect(() => scalingOf(layer, settings, "the file")).toThrow(refusal(message)),
  );
});

describe("chosen files", () => {
  const { signal } = new AbortController();
  const KEY = "lora_te2_text_projection";
  const sound = kohya(KEY, [6, 12]);
  const sourceOf = (paths, file = safetensorsFile("", sound)) => ({
    files: new Map(paths.map((path) => [path, file])),
  });
  const open = (choice) => openLoras([choice], MODEL, {}, signal);

  test.each([
    [["anything"], "anything"],
    [["run/README.md", "run/._a.safetensors", "run/a.safetensors"], "run/a.safetensors"],
    [["a.safetensors", "pytorch_lora_weights.safetensors"], "pytorch_lora_weights.safetensors"],
    [["checkpoint-5/pytorch_lora_weights.safetensors", "last.safetensors"], "last.safetensors"],
  ])("%j mean %s", async (paths, path) =>
    expect((await locateLora({}, sourceOf(paths), signal)).checkpoint.url).toBe(path),
  );

  test.each([
    [[], /has no safetensors file/],
    [["a.safetensors", "b.safetensors"], /several files .*\(a.safetensors, b.safetensors\)/],
    [["unet/adapter_model.safetensors", "text_encoder/adapter_model.safetensors"], /several files/],
  ])("%j are refused", (paths, message) => expect(open({ source: sourceOf(paths) })).rejects.toEqual(refusal(message)));

  test.each([
    [{ weight: "0.8" }, /loras\[0\].weight cannot be "0.8"/],
    [{ weight: Number.NaN }, /cannot be NaN/],
    [{ scale: 0.8 }, /"scale". Use one of: source, weight/],
    [{ source: { id: "maskgit" } }, /no LoRA "maskgit"/],
  ])("%j is a wrong option", (choice, message) =>
    expect(open({ source: sourceOf(["a"]), ...choice })).rejects.toEqual(refusal(message, "INVALID_OPTION")),
  );

  const withAlpha = (alpha) => safetensorsFile("", { ...sound, [`${KEY}.alpha`]: alpha });
  const download = async (file) => (await open({ source: sourceOf(["a"], file) })).download(signal, new Progress(0));

  test.each([
    ["cut short", safetensorsFile("", sound).slice(0, -4), refusal(/ends after/, "CORRUPT_WEIGHTS")],
    ["with an alpha that is NaN", withAlpha(f32([], () => Number.NaN)), refusal(/alpha" that is no finite number/)],
    ["with two values for an alpha", withAlpha(f32([2])), refusal(/other than one value/)],
    ["of another format", new Blob(["Trigger word: fox"]), refusal(/neither a safetensors file/)],
  ])("one %s fails before any merge", (_, file, error) => expect(download(file)).rejects.toEqual(error));
});
