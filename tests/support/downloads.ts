/** What the tests of downloads and of storage share. */
import { expect } from "vitest";
import { createEngine } from "../../src/index.ts";
import { hubUrl } from "./hub/client.ts";
import { paint } from "./models.ts";

/** The engine caches a published file in pieces of this size. */
export const PIECE = 2 ** 22;
/** It reads this much of a file to describe it. */
export const HEAD = 2 ** 18;

/** `middle` is a byte well inside the weights, and past the first piece where there are several. */
export const PUBLISHED = {
  kind: "a diffusers folder",
  name: "taesd",
  id: "AutoencoderTiny",
  description: "config.json",
  weights: "diffusion_pytorch_model.safetensors",
  middle: 5_000_000,
};

export const OWN = {
  kind: "a Smalti folder",
  name: "grit-vq",
  id: "grit-vq",
  description: "manifest.json",
  weights: "model.safetensors",
  middle: 1_500_000,
};

export const KINDS = [PUBLISHED, OWN];

export const HUB = { host: "the Hub", sourceOf: ({ id }) => id, folderOf: ({ filesUrl }) => filesUrl };
export const SITE = { host: "a web server", sourceOf: ({ siteUrl }) => siteUrl, folderOf: ({ siteUrl }) => siteUrl };

export const KINDS_ON_HOSTS = KINDS.flatMap((kind) => [HUB, SITE].map((host) => ({ ...kind, ...host })));

export const WEB_PAGE = {
  status: 200,
  headers: { "content-type": "text/html" },
  body: "<!DOCTYPE html><title>Sign in to this network</title>",
};

export const GATED = { on: ["resolve", "site"], status: 401, headers: { "x-error-code": "GatedRepo" } };

const picture = paint(16, 8, (x, y) => [15 * x, 30 * y, 90]);

export const openEngine = (options) => createEngine({ weightsUrl: "/weights/", hubUrl, ...options });

export async function codeOf(engine, source, options) {
  const tokenizer = await engine.loadTokenizer(source, options);
  const code = await tokenizer.encode(picture);
  await tokenizer.dispose();
  return code;
}

/** It covers every byte that was loaded. */
export const digestOf = async (engine, source, options) => (await codeOf(engine, source, options)).weights;

/** What a load of main must give. This uses neither the network nor the cache. */
export const expectedDigest = async (engine, repository) => digestOf(engine, await repository.localFiles());

/** Disposes of a model as soon as it has loaded, and resolves with its `cached`. */
export async function cachedBy(loading) {
  const model = await loading;
  await model.dispose();
  return model.cached;
}

/** The requests for weights, as against looks at their header. */
export const downloadsIn = (log) => log.filter(({ span }) => span?.[1] > HEAD);

export const weightBytesIn = (log) => log.reduce((sum, { span, sent }) => sum + (span ? sent : 0), 0);

/** Cancels a load of the published tokenizer when its first piece has come and its second never will. */
export async function interrupt(engine, repository, source, ...faults) {
  await repository.script({ at: PUBLISHED.middle, transfer: "stalls" }, ...faults);
  const controller = new AbortController();
  const onProgress = ({ loaded }) => loaded >= PIECE && controller.abort("enough");
  await expect(engine.loadTokenizer(source, { signal: controller.signal, onProgress })).rejects.toBe("enough");
  await repository.script();
  await repository.takeLog();
}
