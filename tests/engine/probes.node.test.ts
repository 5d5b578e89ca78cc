import { readFileSync } from "node:fs";
import { expect, test } from "vitest";
import { BASELINE, CountingDevice } from "../../src/engine/device/counting.ts";
import { build } from "../../src/engine/generators/maskgit.ts";
import { parametersOf } from "../../src/engine/loading/parameters.ts";
import { Weights } from "../../src/engine/loading/weights.ts";
import { proposalFor, sampleTokens } from "../../src/engine/ops/sample.ts";
import { probesFor } from "../../src/engine/probes.ts";
import { parseSafetensors } from "../../src/engine/weights/formats/safetensors.ts";
import { parseManifest } from "../../src/engine/weights/manifest.ts";

const bytesOf = (file) => new Uint8Array(readFileSync(`public/weights/maskgit/${file}`));

/** One guided pass of the default generator, and its draw. */
async function step(device) {
  const manifest = parseManifest(bytesOf("manifest.json"), "maskgit");
  const tensors = new Map(manifest.files.flatMap(({ path }) => [...parseSafetensors(bytesOf(path), path)]));
  const weights = new Weights(device, { tensors, location: "maskgit" });
  await device.run(() => {
    const tokens = device.empty([1, 64]);
    const logits = build(parametersOf(weights), manifest).prior(tokens, device.empty([2, 1, 1, 4]));
    sampleTokens(logits, tokens, { guidance: 2, temperature: 1, topK: 0, topP: 1 }, proposalFor(tokens));
  });
}

test.each([
  ["hardware", ["matmul", "attention"]],
  ["software", []],
])("on the %s profile, the probes add only the split kernels to the default generator's", async (profile, added) => {
  const device = new CountingDevice({ ...BASELINE, info: { ...BASELINE.info, profile, subgroups: true } });
  await step(device);
  const needed = device.kernels.size;
  await device.run(() => probesFor(profile).map(({ compute }) => compute(device)));
  expect([...device.kernels].slice(needed).map(({ name }) => name)).toEqual(added);
});
