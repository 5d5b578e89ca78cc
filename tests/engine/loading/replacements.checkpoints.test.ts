/** `components`: parts from elsewhere, and above all GGUF files. */
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from "vitest";
import { downloadsIn, openEngine, weightBytesIn } from "../../support/downloads.ts";
import { expectFailure } from "../../support/engine.ts";
import { createRepository } from "../../support/hub/client.ts";

const QUICK = { prompt: "the fox", seed: 1, steps: 1, width: 32, height: 16 };
const GGUF = "model.gguf";

const engines = {};
beforeAll(async () => {
  for (const device of ["wasm", "webgpu"]) engines[device] = await openEngine({ device });
});
afterAll(() => Promise.all(Object.values(engines).map((engine) => engine.dispose())));

async function drawn(device, source, options, asked = QUICK) {
  const model = await engines[device].loadGenerator(source, options);
  return model.generate(asked).finally(() => model.dispose());
}

/** Three repositories that nothing has cached. */
async function ggufRepositories() {
  const names = ["klein-gguf", "klein-gguf-transformer", "klein-gguf-text_encoder"];
  const [folder, transformer, text] = await Promise.all(names.map((name) => createRepository(name)));
  const components = { transformer: `${transformer.pageUrl}/blob/main/${GGUF}`, text_encoder: text.id };
  return { folder, transformer, text, components };
}

const base64Of = (bytes) => btoa(Array.from(bytes, (byte) => String.fromCharCode(byte)).join(""));

describe("GGUF", () => {
  test("is inspected without its weights, downloads once, and then draws new prompts offline and in turns", async () => {
    const { folder, transformer, text, components } = await ggufRepositories();
    const engine = engines.webgpu;
    const { bytes, gpuBytes, urls } = await engine.inspect(folder.id, { components });
    expect(urls).toEqual([
      `${folder.filesUrl}#without=text_encoder,transformer`,
      `${text.filesUrl}#text_encoder`,
      transformer.filesUrl + GGUF,
    ]);
    expect(downloadsIn([...(await transformer.takeLog()), ...(await text.takeLog())])).toEqual([]);

    const totals = new Set();
    const model = await engine.loadGenerator(folder.id, { components, onProgress: ({ total }) => totals.add(total) });
    expect([model.cached, ...totals]).toEqual([true, bytes]);
    expect((await engine.stats()).allocatedBytes).toBeLessThan(gpuBytes + 2 ** 20);
    const stored = (await engine.storage.list()).filter(({ url }) => urls.includes(url));
    expect(stored.reduce((sum, own) => sum + own.bytes, 0)).toBe(bytes);
    await model.dispose();

    const owl = { ...QUICK, prompt: "an owl" };
    const files = {
      transformer: new File([await transformer.read(GGUF)], "a.gguf"),
      text_encoder: await text.localFiles(),
    };
    const local = await drawn("webgpu", await folder.localFiles(), { components: files }, owl);
    for (const repository of [folder, transformer, text]) await repository.script({ connection: "severed" });
    const offline = await engine.loadGenerator(folder.id, { components });
    onTestFinished(() => offline.dispose());
    expect((await offline.generate(QUICK)).tokens).not.toEqual(local.tokens);
    expect((await offline.generate(owl)).tokens).toEqual(local.tokens);
    await expectFailure(engine.loadGenerator(folder.id), "DOWNLOAD_FAILED");
    await expectFailure(engine.loadGenerator(components.transformer), "DOWNLOAD_FAILED");
  });

  test("of a type that is not read is refused by name, before any weight moves", async () => {
    const { folder, transformer, components } = await ggufRepositories();
    const bytes = await transformer.read(GGUF);
    const name = "single_blocks.0.linear2.weight";
    const typeAt = new TextDecoder("latin1").decode(bytes.subarray(0, 2 ** 14)).indexOf(name) + name.length + 4 + 2 * 8;
    bytes[typeAt] = 23;
    await transformer.push({ files: { [GGUF]: { base64: base64Of(bytes) } } });
    const message = /model.gguf stores "single_transformer_blocks.0.attn.to_out.weight" as IQ4_XS.*Q4_K, Q5_K, Q6_K/;
    await expectFailure(engines.webgpu.loadGenerator(folder.id, { components }), "INVALID_MODEL", message);
    for (const repository of [folder, transformer]) expect(downloadsIn(await repository.takeLog())).toEqual([]);
  });

  test("is refused on the CPU, alone, cut short, and in the other component's place", async () => {
    const { folder, transformer, components } = await ggufRepositories();
    const inspect = (own) => engines.webgpu.inspect(folder.id, { components: { ...components, ...own } });
    const short = new File([(await transformer.read(GGUF)).subarray(0, -100)], GGUF);
    await expectFailure(engines.wasm.inspect(folder.id, { components }), "INVALID_MODEL", /which the CPU cannot run/);
    await expectFailure(engines.webgpu.inspect(components.transformer), "INVALID_MODEL", /goes in components/);
    await expectFailure(inspect({ transformer: short }), "CORRUPT_WEIGHTS", /its header describes/);
    await expectFailure(inspect({ transformer: components.text_encoder }), "INVALID_MODEL", /model.gguf .* lack/);
    await expectFailure(
      inspect({ transformer: undefined }),
      "INVALID_MODEL",
      /transformer\/ has no diffusion_pytorch_model/,
    );
  });

  test("is not guessed at among several", async () => {
    const several = await createRepository("klein-gguf-transformer", { "other.gguf": { text: "GGUF" } });
    const options = { components: { transformer: several.id } };
    await expectFailure(
      engines.webgpu.inspect("seeded/klein", options),
      "INVALID_MODEL",
      /several GGUF files \(model.gguf, other/,
    );
  });
});

describe("any other part", () => {
  const SD = { prompt: "the fox", seed: 1, steps: 2, guidance: 0 };
  const draw = (source, components) => drawn("wasm", source, { components }, SD);

  test("comes from its own folder, from another pipeline or from one file, and the folder's own is not asked for", async () => {
    const base = await createRepository("sd-1");
    const other = await createRepository("sd-1");
    const [path] = Object.keys(await other.sizes()).filter((own) => /^vae\/.*safetensors$/.test(own));
    const results = [];
    for (const vae of [`${other.pageUrl}/tree/main/vae`, other.id, other.filesUrl + path])
      results.push((await draw(base.id, { vae })).codes[0].vocabulary);
    expect(weightBytesIn((await base.takeLog()).filter((own) => own.path?.startsWith("vae/")))).toBe(0);
    expect(results).toEqual(Array(3).fill((await draw(other.id)).codes[0].vocabulary));
    expect((await draw(base.id, {})).codes[0].vocabulary).not.toBe(results[0]);
  });

  test("leaves the whole folder stored beside it", async () => {
    const base = await createRepository("sd-1");
    const { tokens } = await draw(base.id);
    expect((await draw(base.id, { scheduler: "seeded/tiny-sd", vae: "seeded/sd-1" })).tokens).not.toEqual(tokens);
    await base.script({ connection: "severed" });
    expect((await draw(base.id)).tokens).toEqual(tokens);
  });

  test.each([
    ["seeded/sd-1", { transformer: "a/b" }, /cannot be "transformer". Use one of: vae, unet/],
    ["seeded/sd-1", { vae: "taesd" }, /components.vae cannot be "taesd"/],
    ["seeded/sd-1", { scheduler: new File([""], "a.gguf") }, /components.scheduler has no weights/],
    ["seeded/sd-1", ["a/b"], /components must be an object/],
    ["seeded/sd-1", null, /components must be an object/],
    ["seeded/kl", { vae: "a/b" }, /for a whole pipeline/],
    ["maskgit", { vae: "a/b" }, /for published checkpoints/],
  ])("is refused for %s as %j", (source, components, message) =>
    expectFailure(engines.wasm.inspect(source, { components }), "INVALID_OPTION", message),
  );
});
