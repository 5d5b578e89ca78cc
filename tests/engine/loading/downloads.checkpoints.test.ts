/** What the engine asks of a host, and what it makes of the answers. tests/support/hub/faults.ts lists the faults. */
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from "vitest";
import { Gpu } from "../../../src/engine/gpu/gpu.ts";
import { loadCase } from "../../support/compare.ts";
import {
  cachedBy,
  codeOf,
  digestOf,
  downloadsIn,
  expectedDigest,
  GATED,
  HEAD,
  HUB,
  interrupt,
  KINDS,
  KINDS_ON_HOSTS,
  OWN,
  openEngine,
  PIECE,
  PUBLISHED,
  SITE,
  WEB_PAGE,
  weightBytesIn,
} from "../../support/downloads.ts";
import { expectFailure } from "../../support/engine.ts";
import { createRepository, hubUrl } from "../../support/hub/client.ts";

let engine;
beforeAll(async () => {
  engine = await openEngine();
});
afterAll(() => engine.dispose());

async function expectIntact(repository, source = repository.id, options = {}) {
  expect(await digestOf(engine, source, options)).toBe(await expectedDigest(engine, repository));
}

const distinct = (log, field) => [...new Set(log.map((request) => request[field]))];
const from = (service, log) => log.filter((request) => request.service === service);

describe("before the weights", () => {
  test("come size and licence, and progress rises to that size", async () => {
    const repository = await createRepository("amused");
    const seen = [];
    const found = await engine.inspect(repository.id);
    expect(found).toMatchObject({ kind: "generator", id: "AmusedPipeline", published: true, license: "cc0-1.0" });
    expect(downloadsIn(await repository.takeLog())).toEqual([]);
    const model = await engine.loadGenerator(repository.id, { onProgress: (progress) => seen.push(progress) });
    expect(seen.at(-1)).toStrictEqual({ loaded: found.bytes, total: found.bytes });
    expect(model.cached).toBe(true);
    await model.dispose();
  });

  test("a pipeline's shards are found, with its settings", async () => {
    const model = await engine.loadGenerator((await createRepository("amused-odd")).id);
    expect(model).toMatchObject({ size: 40, grid: 10, cached: true, options: { schedule: { default: "linear" } } });
    await model.dispose();
  });

  test.each([
    ["gated", GATED, /gated: sign in/],
    ["out of requests", { status: 429 }, /HTTP 429/],
    ["out of requests, and tells pages for how long", { status: 429, expose: true }, /HTTP 429.*in 240 seconds/],
    ["closed to pages", { closed: true }, /Access-Control-Allow-Origin/],
  ])("a hub that is %s gives an error that says so", async (_, fault, message) => {
    const repository = await createRepository("taesd");
    await repository.script(fault);
    await expectFailure(engine.loadTokenizer(repository.id), "DOWNLOAD_FAILED", message);
  });

  test("so does a misspelt name", () =>
    expectFailure(engine.loadTokenizer("seeded/misspelt"), "DOWNLOAD_FAILED", /HTTP 401. Check the name/));

  test("a tensor past the device's limit is refused, and fits when quantized", async () => {
    const gpu = await Gpu.open();
    onTestFinished(() => gpu.destroy());
    const repository = await createRepository("taesd");
    const [owner, name] = repository.id.split("/");
    Object.assign(gpu, { limit: 100_000, bufferLimit: 100_000 });
    const load = (quantize) => loadCase(gpu, hubUrl, { name, quantize }, owner);
    await expectFailure(load(), "LIMIT_EXCEEDED", /encoder.layers.1.conv.0.*quantize/);
    expect(downloadsIn(await repository.takeLog())).toEqual([]);
    expect((await load("int8")).tokenizer.network.latent).toBe(4);
  });
});

describe("a tensor that is not needed", () => {
  const LARGE = 20_000_000;
  const adding = (...tensors) => ({ [PUBLISHED.weights]: { tensors } });
  const loss = (bytes, place = 1) => ({ name: `loss.discriminator.${place}.weight`, bytes, place });

  /** The tokens and the size are those of the model before it got the tensors. */
  async function withUnused(...tensors) {
    const repository = await createRepository("taesd");
    const { tokens } = await codeOf(engine, await repository.localFiles());
    const size = (await repository.sizes())[PUBLISHED.weights];
    await repository.push({ files: adding(...tensors), retrain: false });
    return { repository, tokens, size };
  }

  test.each([
    { ...HUB, where: "first", places: [0] },
    { ...HUB, where: "last", places: [1] },
    { ...HUB, where: "in several places", places: [0.2, 0.5, 0.8] },
    { ...SITE, where: "in the middle", places: [0.5] },
  ])("is neither fetched nor counted when it lies $where, on $host", async ({ sourceOf, places }) => {
    const { repository, tokens, size } = await withUnused(...places.map((place) => loss(LARGE, place)));
    const source = sourceOf(repository);
    const { bytes } = await engine.inspect(source);
    expect(Math.abs(bytes - size)).toBeLessThanOrEqual(HEAD);
    await repository.takeLog();
    const seen = [];
    const code = await codeOf(engine, source, { onProgress: (progress) => seen.push(progress) });
    expect(code.tokens).toEqual(tokens);
    expect(seen.at(-1)).toEqual({ loaded: bytes, total: bytes });
    expect(weightBytesIn(await repository.takeLog())).toBeLessThanOrEqual(bytes + HEAD);
    await expectIntact(repository, source);
    expect(weightBytesIn(await repository.takeLog())).toBeLessThanOrEqual(HEAD);
  });

  test.each([
    ["vq", "loadTokenizer", PUBLISHED.weights, "loss.logvar"],
    ["kl", "loadTokenizer", PUBLISHED.weights, "loss.perceptual_loss.net.weight"],
    ["amused", "loadGenerator", "text_encoder/model.safetensors", "vision_model.embeddings.class_embedding"],
  ])("is not fetched for %s", async (name, load, path, tensor) => {
    const repository = await createRepository(name, { [path]: { tensors: [{ name: tensor, bytes: LARGE }] } });
    const needed = (await repository.sizes())[path] - LARGE;
    expect(await cachedBy(engine[load](repository.id))).toBe(true);
    const log = (await repository.takeLog()).filter((request) => request.path === path);
    expect(weightBytesIn(log)).toBeLessThanOrEqual(needed + 2 * HEAD);
  });

  test("is fetched if it is small, in place of one more request", async () => {
    const small = Array.from({ length: 19 }, (_, i) => loss(4000, (i + 1) / 20));
    const { repository, tokens } = await withUnused(...small, loss(LARGE));
    expect((await codeOf(engine, repository.id)).tokens).toEqual(tokens);
    expect(downloadsIn(await repository.takeLog())).toHaveLength(1);
  });

  test("is passed over where the host serves no ranges", async () => {
    const { repository, tokens } = await withUnused(loss(2_000_000, 0.5));
    await repository.script({ rangeless: true });
    expect((await codeOf(engine, repository.siteUrl)).tokens).toEqual(tokens);
  });

  test("is read and verified with its file if it is under a twentieth of that, and not otherwise", async () => {
    const under = await withUnused(loss(480_000));
    await under.repository.script({ at: under.size + 400_000, flip: true });
    expect((await engine.inspect(under.repository.id)).bytes).toBeGreaterThan(under.size + 480_000);
    await expectFailure(engine.loadTokenizer(under.repository.id), "CORRUPT_WEIGHTS");
    const over = await withUnused(loss(560_000));
    await over.repository.script({ at: over.size + 400_000, flip: true });
    expect((await codeOf(engine, over.repository.id)).tokens).toEqual(over.tokens);
  });

  test("is refused by name, before the download, if it is unknown", async () => {
    const repository = await createRepository("taesd", adding({ name: "decoder.gate.weight", bytes: LARGE }));
    await expectFailure(engine.loadTokenizer(repository.id), "INVALID_MODEL", /decoder.gate.weight/);
    expect(downloadsIn(await repository.takeLog())).toEqual([]);
  });
});

describe("a signature in the query", () => {
  const SECRET = "s3cr3t+/=";
  const QUERY = `?expires=1&sig=${encodeURIComponent(SECRET)}`;

  async function signed(folders, files) {
    const repository = await createRepository(folders, files);
    await repository.sign(SECRET);
    return repository;
  }

  test.each([
    ["a manifest", "grit-vq", "manifest.json", "loadTokenizer"],
    ["a Smalti folder", "grit-vq", "", "loadTokenizer"],
    ["a generator with its tokenizer inside it", "fashion", "manifest.json", "loadGenerator"],
    ["an autoencoder", "taesd", "config.json", "loadTokenizer"],
    ["a sharded pipeline", "amused-odd", "model_index.json", "loadGenerator"],
  ])("reaches every file of %s, as it was written", async (_, name, file, load) => {
    const repository = await signed(name);
    expect(await cachedBy(engine[load](repository.siteUrl + file + QUERY))).toBe(true);
    expect(distinct(await repository.takeLog(), "query")).toEqual([QUERY]);
  });

  test("reaches a tokenizer beside its generator", async () => {
    const repository = await signed({ maskgit: "maskgit", "grit-vq": "grit-vq" });
    await cachedBy(engine.loadGenerator(`${repository.siteUrl}maskgit/manifest.json${QUERY}`));
    const log = await repository.takeLog();
    expect(log).toContainEqual(expect.objectContaining({ path: "grit-vq/model.safetensors", query: QUERY }));
  });

  test("reaches the bundled models from weightsUrl", async () => {
    const repository = await signed({ "grit-vq": "grit-vq" });
    const own = await openEngine({ weightsUrl: repository.siteUrl + QUERY });
    onTestFinished(() => own.dispose());
    expect(await cachedBy(own.loadTokenizer("grit-vq"))).toBe(true);
  });

  test("does not reach another host that has the tokenizer", async () => {
    const generator = await signed({ maskgit: "maskgit" });
    const bundled = await createRepository({ "grit-vq": "grit-vq" });
    const own = await openEngine({ weightsUrl: bundled.filesUrl });
    onTestFinished(() => own.dispose());
    await cachedBy(own.loadGenerator(`${generator.siteUrl}maskgit/${QUERY}`));
    const log = await bundled.takeLog();
    expect(downloadsIn(log)).not.toEqual([]);
    expect(JSON.stringify(log)).not.toContain("s3cr3t");
  });

  test.each(KINDS)("may change without $kind being fetched again", async ({ name, description }) => {
    const repository = await signed(name);
    await cachedBy(engine.loadTokenizer(repository.siteUrl + description + QUERY));
    await repository.sign("renewed");
    await repository.takeLog();
    await expectIntact(repository, `${repository.siteUrl}${description}?sig=renewed`);
    expect(downloadsIn(await repository.takeLog())).toEqual([]);
  });

  test("may change in the middle of a download", async () => {
    const repository = await signed("taesd");
    await interrupt(engine, repository, repository.siteUrl + QUERY);
    await repository.sign("renewed");
    await expectIntact(repository, `${repository.siteUrl}?sig=renewed`);
    expect(downloadsIn(await repository.takeLog())[0].span[0]).toBe(PIECE);
  });

  describe.each(KINDS)("stays out of the error when $kind", ({ name, description, weights, middle }) => {
    test.each([
      ["is refused", { status: 403 }, /HTTP 403/],
      ["is out of reach", { connection: "severed" }, /Could not download/],
      ["is closed to pages", { closed: true }, /Access-Control-Allow-Origin/],
      ["is not JSON", { path: description, status: 200, body: "{" }, /JSON/],
      ["has a web page for weights", { path: weights, ...WEB_PAGE }, /safetensors/],
      ["is cut short", { at: middle, transfer: "ends" }, /ends after/],
    ])("%s", async (_, fault, message) => {
      const repository = await signed(name);
      await repository.script(fault);
      const error = await engine.loadTokenizer(repository.siteUrl + QUERY).catch((error) => error);
      expect(error.message).toMatch(message);
      expect(`${error.message} ${error.stack} ${error.cause}`).not.toContain("s3cr3t");
    });
  });
});

describe("a link", () => {
  describe.each(KINDS)("gives $kind", ({ name, id, description, weights }) => {
    test.each([
      "",
      "/tree/main",
      `/blob/main/${weights}`,
      `/blob/main/${description}`,
      "/blob/main/README.md",
      `/resolve/main/${weights}?download=true`,
      `?show_file_info=${weights}#files`,
    ])("from OWNER/NAME%s", async (ending) => {
      const repository = await createRepository(name);
      expect((await engine.inspect(repository.pageUrl + ending)).id).toBe(id);
    });

    test("from its weights on a web server", async () => {
      const repository = await createRepository(name);
      await expectIntact(repository, repository.siteUrl + weights);
    });

    test("from a subfolder whose name has a dot", async () => {
      const { pageUrl, siteUrl } = await createRepository({ "v1.5": name });
      for (const link of [`${siteUrl}v1.5`, `${pageUrl}/tree/main/v1.5`, `${pageUrl}/blob/main/v1.5/${weights}`])
        expect((await engine.inspect(link)).id, link).toBe(id);
    });

    test("as the branch or commit that it names has it", async () => {
      const repository = await createRepository(name);
      const expected = await expectedDigest(engine, repository);
      await repository.push({ branch: "refs/pr/1", retrain: false });
      await repository.push();
      for (const revision of ["refs%2Fpr%2F1", repository.commit]) {
        expect(await digestOf(engine, `${repository.pageUrl}/blob/${revision}/${weights}`), revision).toBe(expected);
        expect(distinct(from("resolve", await repository.takeLog()), "revision")).toEqual([
          expect.stringMatching(/^[0-9a-f]{40}$/),
        ]);
      }
    });
  });
});

describe("damaged bytes from the Hub", () => {
  test.each(KINDS)("are refused in $kind, and the next load heals it", async ({ name, middle }) => {
    const repository = await createRepository(name);
    await repository.script({ at: middle, flip: true });
    await expectFailure(engine.loadTokenizer(repository.id), "CORRUPT_WEIGHTS", /safetensors.*SHA-256/);
    await repository.script();
    await expectIntact(repository);
  });

  test.each([
    ["a shard on the listing's last page", "", "vqvae/diffusion_pytorch_model.fp16-00006-of-00006.safetensors"],
    ["a link to a subfolder", "/tree/main/vqvae", "vqvae/diffusion_pytorch_model.fp16-00001-of-00006.safetensors"],
  ])("are refused for %s, and leave no memory behind", async (_, ending, path) => {
    const repository = await createRepository("amused-odd");
    await repository.script({ path, at: (await repository.sizes())[path] - 4, flip: true });
    const own = await openEngine();
    onTestFinished(() => own.dispose());
    const { allocatedBytes } = await own.stats();
    await expectFailure(own.loadTokenizer(repository.pageUrl + ending), "CORRUPT_WEIGHTS", path);
    expect((await own.stats()).allocatedBytes).toBe(allocatedBytes);
  });

  test("are not taken for a wrong header in a small file", async () => {
    const repository = await createRepository("taesd-tiny");
    await repository.script({ at: 9, flip: true });
    await expectFailure(engine.loadTokenizer(repository.id), "CORRUPT_WEIGHTS", /SHA-256/);
  });

  test("that an interrupted load cached are fetched again, without an error", async () => {
    const repository = await createRepository("taesd");
    await interrupt(engine, repository, repository.id, { at: 1_000_000, flip: true });
    await expectIntact(repository);
  });
});

describe.each(KINDS)("a load of $kind", ({ name, description, middle }) => {
  test.each([
    ["its description is read", { on: ["resolve"], path: description }],
    ["its weights are on their way", { at: middle, transfer: "drops" }],
  ])("keeps to its commit when another is pushed while %s", async (_, moment) => {
    const repository = await createRepository(name);
    const expected = await expectedDigest(engine, repository);
    await repository.script({ ...moment, times: 1, push: {} });
    expect(await digestOf(engine, repository.id)).toBe(expected);
    expect(distinct(from("resolve", await repository.takeLog()), "revision")).toEqual([repository.commit]);
    expect(await digestOf(engine, repository.id)).not.toBe(expected);
  });

  test.each([HUB, SITE])("sends no Referer to $host, even to ask why a request failed", async ({ sourceOf }) => {
    const repository = await createRepository(name);
    await repository.script({ closed: true });
    await expectFailure(engine.loadTokenizer(sourceOf(repository)), "DOWNLOAD_FAILED");
    await repository.script();
    await cachedBy(engine.loadTokenizer(sourceOf(repository)));
    expect(distinct(await repository.takeLog(), "referer")).toEqual([undefined]);
  });
});

test.each([
  ["a generator and the tokenizer inside it", "fashion", ""],
  ["a generator and the tokenizer beside it", { maskgit: "maskgit", "grit-vq": "grit-vq" }, "/tree/main/maskgit"],
  ["a pipeline's components", "amused-odd", ""],
])("%s come from one commit", async (_, folders, ending) => {
  const repository = await createRepository(folders);
  await repository.script({ on: ["resolve"], times: 1, push: {} });
  await cachedBy(engine.loadGenerator(repository.pageUrl + ending));
  expect(distinct(from("resolve", await repository.takeLog()), "revision")).toEqual([repository.commit]);
});

test.each([
  ["is absent", { status: 404, closed: true }],
  ["is out of requests", { status: 429 }],
  ["gives a web page", WEB_PAGE],
  ["gives other JSON", { status: 200, body: '{"sha":"../..","error":1}' }],
  ["fails to list the files", { path: "tree", status: 500 }],
])("a load goes on when the API %s", async (_, fault) => {
  const repository = await createRepository("taesd-tiny");
  await repository.script({ on: ["api"], ...fault });
  expect(await cachedBy(engine.loadTokenizer(repository.id))).toBe(true);
});

describe("a download that ends early", () => {
  const { middle } = PUBLISHED;

  async function expectResumed(repository) {
    await expectIntact(repository);
    expect(downloadsIn(await repository.takeLog()).map(({ span }) => span[0])).toEqual([PIECE]);
  }

  test.each([
    ["cut short", { transfer: "ends" }, "CORRUPT_WEIGHTS", /ends after 5000000 of/],
    [
      "told to stay away for longer than a minute",
      { transfer: "drops", times: 1, next: [{ status: 429, headers: { "retry-after": 240 }, expose: true }] },
      "DOWNLOAD_FAILED",
      /HTTP 429.*in 240 seconds/,
    ],
  ])("when it is %s, starts again from the last whole piece", async (_, fault, code, message) => {
    const repository = await createRepository("taesd");
    await repository.script({ at: middle, ...fault });
    const { allocatedBytes } = await engine.stats();
    await expectFailure(engine.loadTokenizer(repository.id), code, message);
    expect((await engine.stats()).allocatedBytes).toBeLessThanOrEqual(allocatedBytes);
    await repository.script();
    await repository.takeLog();
    await expectResumed(repository);
  });

  test("when it is cancelled, does so too, even after a commit that leaves the weights alone", async () => {
    const repository = await createRepository("taesd");
    await interrupt(engine, repository, repository.id);
    await repository.push({ files: { "notes.txt": { text: "New." } }, retrain: false });
    await expectResumed(repository);
  });

  test("when a web server replaces the file, says so", async () => {
    const repository = await createRepository("taesd");
    await repository.script({ at: middle, transfer: "drops", times: 1, push: {} });
    await expectFailure(engine.loadTokenizer(repository.siteUrl), "DOWNLOAD_FAILED", /changed while it was loading/);
    await expectIntact(repository, repository.siteUrl);
  });
});

describe.concurrent("a download under way", () => {
  /** Breaks the connection in the middle of the weights, after which `fault` strikes. */
  async function rideOut({ name, middle, sourceOf = HUB.sourceOf }, fault) {
    const repository = await createRepository(name);
    await repository.script({ at: middle, transfer: "drops", times: 1, next: [fault] });
    const seen = [];
    await expectIntact(repository, sourceOf(repository), { onProgress: (progress) => seen.push(progress) });
    const loaded = seen.map(({ loaded }) => loaded);
    expect(loaded).toEqual(loaded.toSorted((a, b) => a - b));
    expect(seen.at(-1)).toStrictEqual({ loaded: seen[0].total, total: seen[0].total });
    const log = await repository.takeLog();
    expect(downloadsIn(log).at(-1).span[0]).toBeGreaterThan(HEAD);
    return { log, waits: seen.filter((progress) => "retryIn" in progress).map(({ retryIn }) => retryIn) };
  }

  test("rides out most of a minute of 429s, with few requests", async () => {
    const { log, waits } = await rideOut(PUBLISHED, { on: ["resolve"], status: 429, seconds: 45 });
    expect(Math.max(...waits)).toBe(8);
    expect(log.filter(({ status }) => status === 429).length).toBeLessThan(12);
  });

  test.each(KINDS_ON_HOSTS)("of $kind rides out a lost connection to $host, and reports its waits", async (model) => {
    const { waits } = await rideOut(model, { connection: "severed", seconds: 4 });
    expect(waits).toEqual(expect.arrayContaining([0.25, 1, 2]));
  });

  describe.each(KINDS)("of $kind", (model) => {
    const { name, middle } = model;

    test.each([
      ["the Hub's 429s", { on: ["resolve"], status: 429, times: 2 }],
      ["429s that a page may not read", { on: ["resolve"], status: 429, closed: true, seconds: 4 }],
      ["503s whose RateLimit has requests left", { on: ["resolve"], status: 503, expose: true, times: 2 }],
      ["the CDN's 500s", { on: ["cdn"], status: 500, times: 2 }],
    ])("rides out %s", async (_, fault) => {
      expect((await rideOut(model, fault)).waits).toContain(2);
    });

    test.each([
      ["Retry-After", { "retry-after": 3 }],
      ["RateLimit", { ratelimit: '"resolvers";r=0;t=3' }],
    ])("waits as long as %s asks", async (_, headers) => {
      const fault = { status: 429, headers, expose: true, seconds: 3 };
      const { log, waits } = await rideOut({ ...model, ...SITE }, fault);
      expect(waits).toContain(3);
      expect(log.filter(({ status }) => status === 429)).toHaveLength(1);
    });

    test("can be cancelled while it waits", async () => {
      const repository = await createRepository(name);
      await repository.script({ at: middle, transfer: "drops", times: 1, next: [{ status: 429 }] });
      const controller = new AbortController();
      const onProgress = ({ retryIn }) => retryIn >= 1 && controller.abort("enough");
      const loading = engine.loadTokenizer(repository.id, { signal: controller.signal, onProgress });
      await expect(loading).rejects.toBe("enough");
    });

    test.each([
      ["at the first look", { times: 1 }],
      ["at the first look, without CORS headers", { times: 2, closed: true }],
      ["for the weights", { at: middle, times: 2 }],
    ])("resolves a link again that the CDN refuses %s", async (_, fault) => {
      const repository = await createRepository(name);
      await repository.script({ on: ["cdn"], status: 403, ...fault });
      await expectIntact(repository);
    });

    test("resolves a link again that the CDN refuses when it resumes", () =>
      rideOut(model, { on: ["cdn"], status: 403, times: 2 }));

    test("does not take a CDN that refuses every link for a missing file", async () => {
      const repository = await createRepository(name);
      await repository.script({ on: ["cdn"], status: 403 });
      const error = await engine.loadTokenizer(repository.id).catch((error) => error);
      expect(error).toMatchObject({ code: "DOWNLOAD_FAILED", message: expect.stringMatching(/HTTP 403/) });
      expect(error.message).not.toMatch(/Signature|Check weightsUrl/);
    });

    test.each([
      ["stalls", [{ at: middle, transfer: "stalls", times: 1 }]],
      ["is busy", [{ at: middle, status: 503, times: 1 }]],
      ["drops it, and serves no ranges", [{ rangeless: true }, { at: middle, transfer: "drops", times: 1 }]],
    ])("goes on by itself from a host that %s", async (_, faults) => {
      const repository = await createRepository(name);
      await repository.script(...faults);
      await expectIntact(repository);
      expect(downloadsIn(await repository.takeLog())).toHaveLength(2);
    });
  });

  test("of the preferred variant does not settle for another when the CDN refuses a link", async () => {
    const half = PUBLISHED.weights.replace(".", ".fp16.");
    const weights = await (await createRepository("taesd-tiny")).read(PUBLISHED.weights);
    const repository = await createRepository("taesd-tiny", { [half]: { base64: weights.toBase64() } });
    await repository.script({ on: ["cdn"], status: 403, times: 1 });
    await cachedBy(engine.loadTokenizer(repository.id));
    expect(distinct(from("cdn", await repository.takeLog()), "path")).toEqual([half]);
  });

  test("of a tokenizer's weights is waited for by its generator", async () => {
    const repository = await createRepository("fashion");
    const path = `tokenizer/${OWN.weights}`;
    const next = [{ path, status: 429, times: 2 }];
    await repository.script({ path, at: 1_000_000, transfer: "drops", times: 1, next });
    const waits = [];
    await cachedBy(engine.loadGenerator(repository.id, { onProgress: ({ retryIn }) => waits.push(retryIn) }));
    expect(waits).toContain(2);
  });
});
