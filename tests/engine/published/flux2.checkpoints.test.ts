/** FLUX.2 klein through the public API, against the stock pipeline with nothing patched. Only GGUF needs WebGPU. */
import { afterAll, beforeAll, describe, expect, inject, onTestFinished, test, vi } from "vitest";
import { createEngine } from "../../../src/index.ts";
import { expectedOf, generateCase, loadCase } from "../../support/compare.ts";
import { expectFailure } from "../../support/engine.ts";
import { compareEncoders, fluxRunOf, loadOptionsOf } from "../../support/flux.ts";
import { useDevice } from "../../support/gpu.ts";
import { createRepository } from "../../support/hub/client.ts";
import { paint } from "../../support/models.ts";
import { expectSameRun, latentErrorOf, TOLERANCE } from "../../support/stable-diffusion.ts";

const hubUrl = inject("hub");
const cases = inject("flux");
const QUICK = { prompt: "the fox", seed: 1, steps: 2, width: 48, height: 32 };

const engines = {};
beforeAll(async () => {
  for (const device of ["wasm", "webgpu"])
    engines[device] = await createEngine({ weightsUrl: "/weights/", hubUrl, device });
});
afterAll(() => Promise.all(Object.values(engines).map((engine) => engine.dispose())));

async function load(source, options, device = "wasm") {
  const model = await engines[device].loadGenerator(source, options);
  onTestFinished(() => model.dispose());
  return model;
}

describe.each(cases)("$name", (own) => {
  const { name, runs, ggufs } = own;
  const device = ggufs.length ? "webgpu" : "wasm";
  let expected;
  beforeAll(async () => {
    expected = await expectedOf(hubUrl, name);
  });

  test.for(Object.keys(runs))("matches diffusers with %s", async (title, { annotate }) => {
    const model = await load(`seeded/${name}`, loadOptionsOf(hubUrl, own, runs[title]), device);
    const run = fluxRunOf(expected, title, runs[title]);
    const result = await model.generate(run.options);
    await expectSameRun(run, result, annotate);
    expect(result.truncated).toBe(title.includes("over-long"));
  });
});

describe("klein", () => {
  const own = cases.find(({ name }) => name === "klein");

  test.each([
    ["a prompt", { prompt: "A red fox, in the snow?" }],
    ["a picture, whose size the result takes", { image: paint(70, 101, () => [9, 9, 9]) }],
  ])("does not match the run with %s, given another", async (title, changes) => {
    const run = fluxRunOf(await expectedOf(hubUrl, "klein"), title, own.runs[title]);
    const { tokens } = await (await load("seeded/klein")).generate({ ...run.options, ...changes });
    expect(latentErrorOf(run, tokens)).toBeGreaterThan(10 * TOLERANCE);
  });

  test("has the defaults of its card, which differ for a base model", async () => {
    const defaultsOf = ({ options: { steps, guidance } }) => [steps.default, guidance.default];
    const model = await load("seeded/klein");
    expect(model).toMatchObject({ id: "Flux2KleinPipeline", size: 1024, grid: 64, edits: [], references: 10 });
    expect(defaultsOf(model)).toEqual([4, 1]);
    expect(defaultsOf(await load("seeded/klein-base"))).toEqual([50, 4]);
  });

  test("previews each step, reports within it, and gives codes that its autoencoder decodes", async () => {
    const previews = [];
    const fractions = [];
    const { images, codes } = await (await load("seeded/klein")).generate({
      ...QUICK,
      steps: 3,
      onPreview: (preview) => previews.push(preview),
      onProgress: ({ fraction }) => fractions.push(fraction),
    });
    const shown = previews.map(({ step, images: [{ width, height }] }) => [step, width, height]);
    expect(shown).toEqual([1, 2, 3].map((step) => [step, 48, 32]));
    expect(previews[0].images[0].data).not.toEqual(previews[1].images[0].data);
    expect(fractions.at(-1)).toBe(1);
    const tokenizer = await engines.wasm.loadTokenizer("seeded/klein");
    onTestFinished(() => tokenizer.dispose());
    expect(tokenizer).toMatchObject({ stride: 16, channels: 128 });
    expect((await tokenizer.decode(codes[0])).data).toEqual(images[0].data);
  });

  test("shrinks a large picture to a megapixel, as diffusers does, and enlarges one that is less than a latent", async () => {
    const model = await load("seeded/klein");
    const widthFor = async (image) =>
      (await model.generate({ ...QUICK, steps: 1, width: undefined, image })).images[0].width;
    expect(await widthFor(paint(1500, 1000, () => [1, 2, 3]))).toBe(1248);
    expect(await widthFor(paint(5, 40, () => [1, 2, 3]))).toBe(16);
  });

  const image = paint(64, 64, () => [1, 2, 3]);
  test.each([
    [{ width: 50 }, "INVALID_OPTION", /multiple of 16, not 50. Pass 48/],
    [{ image, mask: image }, "INVALID_OPTION", /cannot edit by mask. Say what to change in prompt/],
    [{ image, strength: 0.5 }, "INVALID_OPTION", /no option "strength"/],
    [{ image: Array(11).fill(image) }, "INVALID_OPTION", /lists 11 pictures. Pass at most 10/],
    [{ image: [image, "a fox"] }, "INVALID_IMAGE", /image\[1\] must be/],
    [{ scheduler: "ddim" }, "INVALID_OPTION", /Use one of: euler/],
  ])("refuses a wrong call %#", async (options, code, message) =>
    expectFailure((await load("seeded/klein")).generate({ ...QUICK, ...options }), code, message),
  );

  test.each([
    ["transformer/config.json", { json: { patch_size: 2 } }, /"patch_size" to 2/],
    ["transformer/config.json", { json: { axes_dims_rope: [4, 4, 4, 2] } }, /"axes_dims_rope" that do not add up/],
    ["transformer/config.json", { json: { joint_attention_dim: 64 } }, /"joint_attention_dim" that does not fit/],
    ["text_encoder/config.json", { json: { use_sliding_window: true } }, /"use_sliding_window" to true/],
    ["text_encoder/config.json", { json: { num_hidden_layers: 27 } }, /only 27 "num_hidden_layers"/],
    ["text_encoder/config.json", { json: { vocab_size: 100 } }, /too small for its tokenizer/],
    ["scheduler/scheduler_config.json", { json: { stochastic_sampling: true } }, /"stochastic_sampling" to true/],
    ["vae/config.json", { json: { patch_size: [1, 1] } }, /"patch_size"/],
    ["tokenizer/chat_template.jinja", null, /without a chat template/],
    ["tokenizer/chat_template.jinja", { text: "{% if" }, /chat template that fails/],
  ])("refuses a %s that it cannot honour, %#", async (path, edit, message) => {
    const { id } = await createRepository("klein", { [path]: edit });
    await expectFailure(engines.wasm.inspect(id), "INVALID_MODEL", message);
  });

  describe("on the hardware profile, at the default limits", () => {
    const gpu = useDevice({ profile: "hardware", baseline: true });

    test("tokenizes as transformers does, and matches network by network, in a whole run, and in chunks", async ({
      annotate,
    }) => {
      const loaded = await loadCase(gpu(), hubUrl, own);
      const { tokenize } = loaded.generator.network.textEncoders.text_encoder;
      const prompts = await (await fetch(`${hubUrl}seeded/klein/resolve/main/ids.json`)).json();
      for (const [prompt, ids] of Object.entries(prompts)) expect(tokenize(prompt).ids, prompt).toEqual(ids);

      const expected = await expectedOf(hubUrl, "klein");
      for await (const [network, error] of compareEncoders(gpu(), loaded, expected, own))
        expect(error, network).toBeLessThan(TOLERANCE);
      const run = fluxRunOf(expected, "a prompt", own.runs["a prompt"]);
      await expectSameRun(run, await generateCase(gpu(), loaded, run.options), annotate);

      // As at 1,024 px, where an MLP's hidden values are more than the default limit.
      onTestFinished(() => vi.restoreAllMocks());
      const limit = 4 * 512 * 96;
      vi.spyOn(gpu(), "limit", "get").mockReturnValue(limit);
      const dispatch = vi.spyOn(gpu(), "dispatch");
      await expectSameRun(run, await generateCase(gpu(), loaded, run.options), annotate);
      expect(Math.max(...dispatch.mock.calls.map(([, { out }]) => 4 * (out?.size ?? 0)))).toBeLessThanOrEqual(limit);
      await loaded.release();
    });
  });
});
