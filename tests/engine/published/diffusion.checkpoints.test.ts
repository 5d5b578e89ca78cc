/** Diffusion pipelines through the public API. */
import { afterAll, beforeAll, describe, expect, inject, test } from "vitest";
import { createEngine } from "../../../src/index.ts";
import { expectFailure, growth } from "../../support/engine.ts";
import { fetchBytes, paint } from "../../support/models.ts";

const hubUrl = inject("hub");
const UNET = "unet/config.json";
const SCHEDULER = "scheduler/scheduler_config.json";
const WEIGHTS = "unet/diffusion_pytorch_model.safetensors";
let engine;
let ddpm;
beforeAll(async () => {
  engine = await createEngine({ weightsUrl: "/weights/", hubUrl });
  ddpm = await engine.loadGenerator("seeded/ddpm");
});
afterAll(() => engine.dispose());

/** Loads a DDPM's files as a picker gives them. `edits` maps a path to new settings, or to a function of its bytes. */
async function loadEdited(name, edits) {
  const files = ["model_index.json", UNET, SCHEDULER, WEIGHTS].map(async (path) => {
    const bytes = await fetchBytes(`${hubUrl}seeded/${name}/resolve/main/${path}`);
    const edit = edits[path] ?? ((own) => own);
    const merged = () => JSON.stringify({ ...JSON.parse(new TextDecoder().decode(bytes)), ...edit });
    return new File([typeof edit === "function" ? edit(bytes) : merged()], `${name}/${path}`);
  });
  return engine.loadGenerator(await Promise.all(files));
}

const sidesOf = ({ width, height }) => [width, height];
const lowerHalf = (side) => paint(side, side, (_, y) => Array(3).fill(y < side / 2 ? 0 : 255));
const gradient = (width, height) => paint(width, height, (x, y) => [(255 * x) / width, (255 * y) / height, 90]);

describe("a DDPM", () => {
  test("describes its default picture, and takes its defaults from its folder", async () => {
    expect(ddpm).toMatchObject({ id: "DDPMPipeline", size: 8, grid: 8, length: 64, edits: ["mask"], conditions: [] });
    expect(ddpm.options).toMatchObject({ scheduler: { default: "ddpm" }, steps: { default: 12, max: 12 } });
    const grey = await engine.loadGenerator("seeded/ddim-grey");
    expect(grey).toMatchObject({ id: "DDIMPipeline", size: 10, grid: 10, length: 60 });
    expect(grey.options).toMatchObject({
      scheduler: { default: "ddim" },
      steps: { default: 50 },
      height: { default: 6 },
    });
  });

  test("fills the released fields, and reports each step", async () => {
    const previews = [];
    const steps = [];
    const result = await ddpm.generate({
      steps: 3,
      width: 6,
      height: 4,
      onPreview: (preview) => previews.push(preview),
      onProgress: ({ step }) => steps.push(step),
    });
    const [image] = result.images;
    const colours = image.data.filter((_, i) => i % 4 < 3);
    expect(sidesOf(image)).toEqual([6, 4]);
    expect(Uint8ClampedArray.from(result.tokens[0], (value) => 127.5 * value + 127.5)).toEqual(colours);
    expect(result).toMatchObject({
      codes: [],
      order: [new Uint32Array(24).fill(3)],
      conditions: [{}],
      networkCalls: 3,
    });
    expect(steps).toEqual([1, 2, 3]);
    expect(previews[0]).toMatchObject({ step: 1, steps: 3, columns: 6, decided: [new Uint8Array(24).fill(1)] });
    expect(previews[0].images[0].data).not.toEqual(image.data);
    expect(previews.at(-1).images[0].data).toEqual(image.data);
  });

  test("draws picture i from seed + i at any count, and a second run allocates and compiles nothing", async () => {
    const draw = async (options) => (await ddpm.generate({ steps: 3, onPreview: () => {}, ...options })).tokens;
    const three = await draw({ seed: 4, count: 3 });
    expect(await growth(engine, () => draw({ seed: 5, count: 3 }))).toMatchObject({ allocations: 0, compilations: 0 });
    expect(await draw({ seed: 4 })).toEqual([three[0]]);
    expect(await draw({ seed: 6 })).toEqual([three[2]]);
  });

  test("reads a large result back in order", async () => {
    const wide = await engine.loadGenerator("seeded/ddpm-wide");
    const all = await wide.generate({ steps: 1, seed: 0, count: 9 });
    const ninth = await wide.generate({ steps: 1, seed: 8 });
    expect(all.tokens).toHaveLength(9);
    expect(all.tokens[8].every((value, i) => value === ninth.tokens[0][i])).toBe(true);
    expect(all.images[8].data.every((byte, i) => byte === ninth.images[0].data[i])).toBe(true);
  });

  test("can be cancelled, and then draws as before", async () => {
    const { tokens } = await ddpm.generate({ seed: 1 });
    const controller = new AbortController();
    const onProgress = () => controller.abort("enough");
    await expect(ddpm.generate({ count: 16, signal: controller.signal, onProgress })).rejects.toBe("enough");
    expect((await ddpm.generate({ seed: 1 })).tokens).toEqual(tokens);
  });

  test("repaints under a mask, from the pixels around it", async () => {
    const image = gradient(8, 8);
    const repaint = (options) => ddpm.generate({ seed: 1, steps: 4, image, mask: lowerHalf(8), ...options });
    const { images, order } = await repaint();
    expect(images[0].data.slice(0, 128)).toEqual(image.data.slice(0, 128));
    expect(images[0].data.slice(128)).not.toEqual(image.data.slice(128));
    expect(order[0]).toEqual(new Uint32Array(64).fill(4, 32));
    const other = await repaint({ image: lowerHalf(8) });
    expect(other.images[0].data.slice(128)).not.toEqual(images[0].data.slice(128));
    const unpainted = await repaint({ mask: new ImageData(1, 1) });
    expect([unpainted.networkCalls, unpainted.images[0].data]).toEqual([0, image.data]);
  });

  test("keeps an edited picture's shape, unless it is given a size", async () => {
    const edit = { steps: 1, image: gradient(90, 40), mask: lowerHalf(8) };
    expect(sidesOf((await ddpm.generate(edit)).images[0])).toEqual([12, 6]);
    expect(sidesOf((await ddpm.generate({ ...edit, height: 4 })).images[0])).toEqual([8, 4]);
  });

  test.each([
    [{ width: 7 }, /width must be a multiple of 2, not 7. Pass 8/],
    [{ height: 0 }, /height must be an integer from 2 to 2048/],
    [{ steps: 13 }, /steps must be an integer from 1 to 12/],
    [{ scheduler: "lcm" }, /Use one of: ddpm, ddim/],
    [{ eta: 0.5 }, /eta cannot be set while scheduler is "ddpm"/],
    [{ guidance: 2 }, /no option "guidance"/],
    [{ image: gradient(8, 8), variation: 0.5 }, /cannot edit by variation/],
  ])("refuses a bad option by name (%#)", (options, message) =>
    expectFailure(ddpm.generate(options), "INVALID_OPTION", message),
  );

  test("has no autoencoder to load or to replace", async () => {
    await expectFailure(engine.loadTokenizer("seeded/ddpm"), "INVALID_MODEL", /autoencoder/);
    const previewed = engine.loadGenerator("seeded/ddpm", { previews: "seeded/taesd-tiny" });
    await expectFailure(previewed, "INVALID_OPTION", /draws pixels.*Leave previews out/);
  });

  test.each([
    [UNET, "time_embedding_type", "fourier"],
    [UNET, "down_block_types", ["DownBlock2D", "SkipDownBlock2D"]],
    [UNET, "up_block_types", ["UpBlock2D"]],
    [UNET, "resnet_time_scale_shift", "scale_shift"],
    [UNET, "num_class_embeds", 10],
    [UNET, "out_channels", 6],
    [UNET, "sample_size", 7],
    [UNET, "attention_head_dim", 5],
    [SCHEDULER, "variance_type", "learned_range"],
    [SCHEDULER, "thresholding", true],
  ])("is refused if %s has another %s", (path, name, value) =>
    expectFailure(loadEdited("ddpm", { [path]: { [name]: value } }), "INVALID_MODEL", new RegExp(`"${name}"`)),
  );

  test("gives NOT_FINITE if its network overflows", async () => {
    // The file's last weights become 3.4e38, which is finite.
    const broken = await loadEdited("ddpm", { [WEIGHTS]: (bytes) => bytes.fill(0x7f, -4096) });
    await expectFailure(broken.generate({ steps: 2 }), "NOT_FINITE");
  });
});

test("DDIMPipeline converts another scheduler's configuration, and DDPMPipeline runs the folder's own", async () => {
  const draw = async (model) => (await model.generate({ seed: 2, steps: 3 })).tokens;
  const expected = await draw(await engine.loadGenerator("seeded/ddim-grey"));
  const under = (_class_name, scheduler, settings = {}) =>
    loadEdited("ddim-grey", {
      "model_index.json": { _class_name, scheduler: ["diffusers", scheduler] },
      [SCHEDULER]: settings,
    });
  expect(await draw(await under("DDIMPipeline", "PNDMScheduler", { skip_prk_steps: true }))).toEqual(expected);
  expect(await draw(await under("DDIMPipeline", "DDPMScheduler"))).toEqual(expected);
  expect(await draw(await under("DDPMPipeline", "DDIMScheduler"))).toEqual(expected);
  expect(await draw(await under("DDPMPipeline", "DDPMScheduler"))).not.toEqual(expected);
  await expectFailure(under("DDPMPipeline", "LCMScheduler"), "INVALID_MODEL", /"LCMScheduler"/);
});

test("DiT has one size, and its edits keep the latents that they do not open", async () => {
  const dit = await engine.loadGenerator("seeded/dit");
  const tokenizer = await engine.loadTokenizer("seeded/dit");
  const draw = (options) => dit.generate({ seed: 1, steps: 2, ...options });
  const { images, codes } = await draw({ width: 16, height: 16 });
  expect((await tokenizer.decode(codes[0])).data).toEqual(images[0].data);
  await expectFailure(draw({ width: 32 }), "INVALID_OPTION", /draws only 16×16. Leave width out/);

  const image = gradient(16, 16);
  const before = (await tokenizer.encode(image)).tokens;
  const { tokens, order } = await draw({ image, mask: lowerHalf(16), variation: 0.5 });
  const changed = order[0].map((_, i) => 2 * Number(tokens[0][4 * i] !== before[4 * i]));
  expect(order[0]).toEqual(changed);
  expect([order[0].slice(0, 32).includes(2), order[0].filter(Boolean).length]).toEqual([false, 16]);
});
