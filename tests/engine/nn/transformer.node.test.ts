import { expect, test } from "vitest";
import { CountingDevice } from "../../../src/engine/device/counting.ts";
import { KvCache } from "../../../src/engine/nn/kv-cache.ts";
import { blocksOf, mlpOf, transformerBlocks } from "../../../src/engine/nn/transformer.ts";
import { linear } from "../../../src/engine/ops/matmul.ts";
import { emptyStateDict } from "../../support/empty-state-dict.ts";

const MiB = 2 ** 20;

const swiGlu = (p, width, hidden) => ({
  norm: p.layerNorm("norm", width),
  up: p.stacked(width, { name: "w1", of: hidden }, { name: "w3", of: hidden }),
  activation: "silu",
  glu: true,
  down: p.linear("w2", hidden, width),
});

async function dispatchesOf(device, work) {
  await device.run(work);
  return device.stats().dispatches;
}

test("a plain block takes seven dispatches", async () => {
  const device = new CountingDevice();
  const config = { width: 64, depth: 1, heads: 2, hidden: 96 };
  const pass = () =>
    transformerBlocks(emptyStateDict(device), config, device.empty([16, 32]))(device.empty([1, 16, 64]));
  expect(await dispatchesOf(device, pass)).toBe(7);
});

test.each([1, 40])("so does a cached, gated block of LlamaGen's size, on %i rows", async (rows) => {
  const device = new CountingDevice();
  const p = emptyStateDict(device);
  const width = 768;
  const attention = {
    norm: p.layerNorm("attention_norm", width),
    qkv: p.linear("wqkv", width, 3 * width),
    out: p.linear("wo", width, width),
    heads: 12,
  };
  const block = blocksOf([{ attention, mlp: swiGlu(p, width, 2048) }]);
  const pass = () => {
    const cache = new KvCache(device, { depth: 1, width }, 2, 257);
    block(device.empty([2, rows, width]), { cache, rotations: device.empty([rows, 64]) });
  };
  expect(await dispatchesOf(device, pass)).toBe(7);
});

test("FLUX's weights and activations of 162 MiB pass within the default limits", async () => {
  const device = new CountingDevice();
  const p = emptyStateDict(device);
  const projection = p.linear("to_qkv_mlp_proj", 3072, 27648 / 2); // As many bytes in f32 as the whole has in f16.
  const mlp = swiGlu(p, 3072, 9216);
  expect([projection.values.bytes, mlp.up.values.bytes]).toEqual([162 * MiB, 216 * MiB]);
  await device.run(() => {
    expect(linear(device.empty([1, 512, 3072]), projection).shape).toEqual([1, 512, 13824]);
    expect(mlpOf(mlp)(device.empty([1, 4608, 3072]), {}).shape).toEqual([1, 4608, 3072]); // Its hidden rows have 162 MiB.
  });
});
