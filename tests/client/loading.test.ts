import { afterAll, beforeAll, expect, inject, onTestFinished, test } from "vitest";
import { readCache, writeCache } from "../../src/engine/weights/cache/store.ts";
import { readManifest, readTensors } from "../../src/engine/weights/download.ts";
import { localFolder } from "../../src/engine/weights/hosts/folder.ts";
import { remoteFolder } from "../../src/engine/weights/hosts/host.ts";
import { Progress, TIMEOUTS } from "../../src/engine/weights/hosts/retries.ts";
import { readStart } from "../../src/engine/weights/hosts/transfer.ts";
import { createEngine } from "../../src/index.ts";
import { expectFailure } from "../support/engine.ts";
import { fetchBytes } from "../support/models.ts";

let engine;
beforeAll(async () => {
  engine = await createEngine({ weightsUrl: "/weights/" });
});
afterAll(() => engine.dispose());

/** See tests/support/faulty-host.ts. */
function host(fault) {
  const key = crypto.randomUUID();
  return {
    url: `/host/${fault}/${key}/grit-vq/`,
    downloads: async () => Number(await (await fetch(`/host/requests/${key}`)).text()),
  };
}

async function localFiles(id, edit = (manifest) => manifest) {
  const manifest = edit(await (await fetch(`/weights/${id}/manifest.json`)).json());
  return [
    new File([JSON.stringify(manifest)], "manifest.json"),
    new File([await fetchBytes(`/weights/${id}/model.safetensors`)], "model.safetensors"),
  ];
}

test("progress rises to the size that the catalogue lists", async () => {
  const seen = [];
  const model = await engine.loadGenerator("maskgit", { onProgress: (progress) => seen.push(progress) });
  const total = engine.catalog.generators[0].bytes + engine.catalog.tokenizers[0].bytes;
  expect(seen.at(-1)).toEqual({ loaded: total, total });
  expect(seen.map(({ loaded }) => loaded)).toEqual(seen.map(({ loaded }) => loaded).sort((a, b) => a - b));
  expect(model.conditions.map(({ name }) => name)).toEqual([
    "style",
    "background",
    "hair",
    "skin",
    "glasses",
    "expression",
  ]);
});

test.each([
  ["missing", "DOWNLOAD_FAILED", /model.safetensors answered with HTTP 404/],
  ["page", "DOWNLOAD_FAILED", /model.safetensors is a web page/],
  ["lfs", "DOWNLOAD_FAILED", /Git LFS pointer/],
  ["short", "CORRUPT_WEIGHTS", /ends after 1000 of/],
  ["flipped", "CORRUPT_WEIGHTS", /SHA-256/],
])("a host whose file is %s gives an error, and the next try works", async (fault, code, message) => {
  const { url } = host(fault);
  await expectFailure(engine.loadTokenizer(url), code, message);
  expect((await engine.loadTokenizer(url)).codes).toBe(2048);
});

test.each([
  ["busy", 2],
  ["drops", 2],
  ["compressed", 1],
])("a host that is %s needs no second try", async (fault, requests) => {
  const { url, downloads } = host(fault);
  expect([(await engine.loadTokenizer(url)).cached, await downloads()]).toEqual([true, requests]);
});

test.each([
  ["severed", /Could not download .*model.safetensors/],
  ["silent", /model.safetensors stalled/],
])("a host that stays %s is waited for with growing pauses, and then given up on", async (fault, message) => {
  const folder = remoteFolder(new URL(host(fault).url, location.href).href);
  const usual = { ...TIMEOUTS };
  const { signal } = new AbortController();
  const { files } = await readManifest(folder, signal);
  const waits = [];
  const progress = new Progress(1, ({ retryIn }) => retryIn && waits.push(retryIn));
  progress.underWay = true; // On a busy machine, even the first answer may come after so short a silence.
  Object.assign(TIMEOUTS, { silence: 0.5, pauses: [0.1, 0.2], quick: 0, outage: 3 });
  onTestFinished(() => void Object.assign(TIMEOUTS, usual));
  await expectFailure(readTensors({ folder, signal, progress }, files), "DOWNLOAD_FAILED", message);
  // The pauses begin anew after any byte, and Chromium may drop the few that come before a connection breaks.
  expect([...new Set(waits)]).toEqual([0.1, 0.2]);
});

test("a host that sends no CORS header is named as such", () =>
  expectFailure(
    engine.loadTokenizer(inject("closedHost")),
    "DOWNLOAD_FAILED",
    /manifest.json may not be read.*Access-Control-Allow-Origin/,
  ));

test("two engines, as in two tabs, load one model at once", async () => {
  const { url, downloads } = host("none");
  const other = await createEngine();
  const both = await Promise.all([engine, other].map((own) => own.loadTokenizer(url)));
  const during = await downloads();
  await other.loadTokenizer(url);
  expect([...both.map(({ cached }) => cached), await downloads()]).toEqual([true, true, during]);
  await other.dispose();
});

test("a model's size and licence are known before it loads", async () =>
  expect(await engine.inspect("fashion")).toMatchObject({
    kind: "generator",
    id: "fashion",
    license: "MIT",
    bytes: 2363636,
    urls: ["/weights/fashion/", "/weights/fashion/tokenizer/"].map((path) => location.origin + path),
  }));

test.each(["other:owner/name", "data:text/plain,a", "mailto:a/b"])("%s is no model's address", async (address) => {
  await expectFailure(engine.inspect(address), "INVALID_OPTION", /is not a URL/);
  await expectFailure(engine.loadGenerator(address), "INVALID_OPTION", /is not a URL/);
});

test("weights download once, load with the host gone, and can be removed", async () => {
  const { url, downloads } = host("vanishes");
  await (await engine.loadTokenizer(url)).dispose();
  expect([(await engine.loadTokenizer(url)).cached, await downloads()]).toEqual([true, 1]);
  const stored = (await engine.storage.list()).find((model) => model.url.endsWith(url));
  expect(stored).toMatchObject({ id: "grit-vq", kind: "tokenizer" });
  await engine.storage.remove(stored.url);
  expect(await engine.storage.list()).not.toContainEqual(stored);
  await expectFailure(engine.loadTokenizer(url), "DOWNLOAD_FAILED");
});

test("a damaged cache entry is downloaded again", async () => {
  const { url, downloads } = host("none");
  await engine.loadTokenizer(url);
  const key = `sha256:${(await (await fetch(`${url}manifest.json`)).json()).files[0].sha256}`;
  const whole = await readCache(key);
  await writeCache(key, whole.with(9999, ~whole[9999]));
  await engine.loadTokenizer(url);
  expect([await downloads(), (await readCache(key))[9999]]).toEqual([2, whole[9999]]);
});

test("a download can be cancelled", async () => {
  const { url } = host("stalls");
  const controller = new AbortController();
  await expect(
    engine.loadTokenizer(url, { signal: controller.signal, onProgress: () => controller.abort("enough") }),
  ).rejects.toBe("enough");
  expect((await engine.loadTokenizer(url)).id).toBe("grit-vq");
});

test("a local folder loads, as files or as a handle, and finds the bundled tokenizer", async () => {
  const files = await localFiles("maskgit");
  const folder = await (await navigator.storage.getDirectory()).getDirectoryHandle("mine", { create: true });
  for (const file of files)
    await file.stream().pipeTo(await (await folder.getFileHandle(file.name, { create: true })).createWritable());
  for (const source of [files, folder]) expect((await engine.loadGenerator(source)).size).toBe(64);
});

test.each([
  [(m) => ({ ...m, architecture: "unheard-of" }), /"unheard-of".*maskgit/],
  [(m) => ({ ...m, vocabulary: "other" }), /has no grit-vq/],
  [(m) => ({ ...m, config: { ...m.config, hidden: 100 } }), /up.weight" to be \[100, 192\]/],
  [(m) => ({ ...m, config: { ...m.config, dropout: 1 } }), /config.dropout/],
  [(m) => ({ ...m, kind: "tokenizer" }), /describes a tokenizer/],
])("a wrong folder is refused and leaves no memory behind (%#)", async (edit, message) => {
  const { allocatedBytes } = await engine.stats();
  await expectFailure(engine.loadGenerator(await localFiles("maskgit", edit)), "INVALID_MODEL", message);
  expect((await engine.stats()).allocatedBytes).toBe(allocatedBytes);
});

test("a local file is read to its end while garbage is being collected", async () => {
  const collecting = setInterval(() => gc({ type: "major", execution: "async" }), 1);
  onTestFinished(() => clearInterval(collecting));
  const folder = localFolder(new Map([["weights", new Blob([new Uint8Array(3e6)])]]), ["weights"], "a folder");
  for (let i = 0; i < 5; i++)
    expect((await readStart(folder, "weights", 4e6, new AbortController().signal)).length).toBe(3e6);
});

test("an unknown id lists the known ones", () =>
  expectFailure(engine.loadGenerator("maskgti"), "UNKNOWN_MODEL", /maskgit/));

test("a model loaded twice is on the GPU once, until both are disposed of", async () => {
  const engine = await createEngine({ weightsUrl: "/weights/" });
  onTestFinished(() => engine.dispose());
  const bytes = async () => (await engine.stats()).allocatedBytes;
  const empty = await bytes();
  const first = await engine.loadGenerator();
  const loaded = await bytes();
  const second = await engine.loadGenerator();
  await first.dispose();
  expect([await bytes(), loaded > empty]).toEqual([loaded, true]);
  await expectFailure(first.generate(), "DISPOSED");
  await second.dispose();
  expect(await bytes()).toBe(empty);
});

test("disposing of the engine rejects running and later calls", async () => {
  const engine = await createEngine();
  const running = expectFailure(engine.loadTokenizer(host("stalls").url), "DISPOSED");
  await engine.dispose();
  await Promise.all([running, expectFailure(engine.stats(), "DISPOSED")]);
});

test("the engine takes a profile and a caller's worker, and reports a worker that fails", async () => {
  const worker = new Worker(new URL("../../src/workers/worker.ts", import.meta.url), { type: "module" });
  const own = await createEngine({ worker, profile: "hardware" });
  expect(own.device.profile).toBe("hardware");
  await own.dispose();
  worker.terminate();
  await expectFailure(createEngine({ profile: "turbo" }), "INVALID_OPTION", /hardware, software/);
  await expectFailure(createEngine({ weightUrl: "/" }), "INVALID_OPTION", /weightsUrl/);
  await expectFailure(
    createEngine({ worker: new Worker("data:text/javascript,import'missing'", { type: "module" }) }),
    "WORKER_FAILED",
  );
});
