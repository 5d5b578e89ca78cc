/** What only the CPU's device must get right. Its kernels share their other tests with the WGSL. */
import fc from "fast-check";
import { describe, expect, onTestFinished, test, vi } from "vitest";
import { Cpu } from "../../../src/engine/cpu/cpu.ts";
import { attention } from "../../../src/engine/ops/attention.ts";
import { add, embed, toPixels } from "../../../src/engine/ops/elementwise.ts";
import { scatter, uploadIds } from "../../../src/engine/ops/indexing.ts";
import { conv, linear } from "../../../src/engine/ops/matmul.ts";
import {
  between,
  expectClose,
  floats,
  IN_FIREFOX,
  integers,
  onEveryProfile,
  parameters,
  property,
  randomValues,
} from "../../support/gpu.ts";
import { layerIn } from "../../support/layers.ts";
import { generateWith, shipped } from "../../support/models.ts";
import { convolve, range } from "../../support/reference.ts";

async function open(options) {
  const cpu = await Cpu.open(options);
  onTestFinished(() => cpu.destroy());
  return cpu;
}

const FORMATS = ["f32", "f16", "bf16", "int8", "int4", "blocks"];
const asProduct = (rows, inputs, outputs) => ({
  batch: 1,
  height: rows,
  width: 1,
  inputs,
  outputs,
  window: 1,
  stride: 1,
  padding: 0,
});

onEveryProfile((cpu) => {
  test.each(FORMATS)("%s matches the reference through panels, as single tokens and as an embedding", (format) =>
    property(
      fc.record({ rows: between(1, 9), inputs: fc.constantFrom(32, 256, 288, 800), outputs: between(1, 40) }),
      async ({ rows, inputs, outputs }, random) => {
        const { layer, values } = layerIn(cpu(), format, outputs, inputs, random);
        const x = random(rows * inputs);
        const expected = convolve(x, values, asProduct(rows, inputs, outputs));
        expectClose(await floats(cpu(), () => linear(cpu().upload(x, [rows, inputs]), layer)), expected);
        expectClose(await floats(cpu(), () => linear(cpu().upload(x, [rows, 1, inputs]), layer)), expected);
        if (format === "blocks") return; // No embedding is packed so.
        expectClose(await floats(cpu(), () => embed(uploadIds(cpu(), [range(outputs)]), layer)), values);
      },
      { runs: 8, examples: [{ rows: 261, inputs: 32, outputs: 259 }] },
    ),
  );

  test.each([
    [3, 1],
    [1, 3],
  ])("a GLU of several tiles and slices, on %i pictures of %i rows", async (pictures, length) => {
    const inputs = 300;
    const hidden = 141;
    const random = randomValues(1);
    const { layer, values } = layerIn(cpu(), "int8", 2 * hidden, inputs, random);
    const x = random(3 * inputs);
    const halves = convolve(x, values, asProduct(3, inputs, 2 * hidden));
    const at = (i) => i + hidden * Math.floor(i / hidden);
    const actual = await floats(cpu(), () => linear(cpu().upload(x, [pictures, length, inputs]), layer, { glu: true }));
    expectClose(
      actual,
      range(3 * hidden).map((i) => halves[at(i)] * halves[at(i) + hidden]),
    );
  });

  test("every f16 is read exactly, also the subnormal and the infinite", async () => {
    const words = Uint16Array.from(range(2 ** 16));
    const table = parameters(cpu(), {}).matrix(words, 1, words.length);
    const actual = await floats(cpu(), () => embed(uploadIds(cpu(), [[0]]), table));
    expect(actual).toEqual(Float32Array.from(new Float16Array(words.buffer), (value) => value + 0));
  });

  test("over so many keys that queries go in smaller blocks, each gets the bits that it would alone", async () => {
    const width = 512;
    const random = randomValues(1);
    const q = random(70 * width);
    const kv = random(9000 * width);
    const attend = (first, count) =>
      floats(cpu(), () => {
        const own = cpu().upload(q.slice(first * width, (first + count) * width), [1, count, width]);
        const keys = { of: cpu().upload(kv, [1, 9000, width]), offset: 0 };
        return attention({ of: own, offset: 0 }, keys, keys, 1, width);
      });
    const all = await attend(0, 70);
    for (const query of [0, 27, 28, 69])
      expect(all.slice(query * width, (query + 1) * width)).toEqual(await attend(query, 1));
  });

  test("an id that is out of range writes nothing", async () => {
    const after = await integers(cpu(), () => {
      const both = cpu().upload(new Uint32Array(128), [128]);
      const values = cpu().upload(Uint32Array.of(7, 8), [1, 2]);
      scatter(values, uploadIds(cpu(), [[1, 65]]), both.slice(0, 64).view(1, 64));
      return both;
    });
    expect([...after].flatMap((value, i) => (value ? [[i, value]] : []))).toEqual([[1, 7]]);
  });
});

describe("threads", () => {
  test("each flavour gets what it asks for", async () => {
    expect((await open({ threads: 3 })).info).toMatchObject({ adapter: "WebAssembly with relaxed SIMD", threads: 3 });
    expect((await open({ threads: 1, baseline: true })).info).toMatchObject({
      adapter: "WebAssembly with SIMD",
      threads: 1,
    });
  });

  test.each([
    ["maskgit", "grit-vq"],
    ["raster", "grit-vq"],
    ["dit", "l-detok"],
  ])("%s draws the same bytes on any number", async (id, tokenizer) => {
    const results = [];
    for (const threads of [1, 2, 5]) {
      const cpu = await open({ threads });
      const { tokens, images } = await generateWith(cpu, await shipped(cpu, id), await shipped(cpu, tokenizer), {
        seed: 3,
      });
      results.push([tokens[0], images[0].data]);
    }
    expect(results.slice(1)).toEqual([results[0], results[0]]);
  });

  test("where no worker may start, the device has one", async () => {
    onTestFinished(() => vi.unstubAllGlobals());
    vi.stubGlobal("Worker", undefined);
    const cpu = await open({ threads: 4 });
    const ones = () => cpu.upload(new Float32Array(2 ** 18).fill(1), [2 ** 18]);
    expect([cpu.info.threads, new Set(await floats(cpu, () => add(ones(), ones())))]).toEqual([1, new Set([2])]);
  });
});

describe.each([1, 3])("on %i threads", (threads) => {
  /** About a second of work for one core, in a single dispatch. */
  function heavy(cpu) {
    const layer = parameters(cpu, { "w.weight": { shape: [256, 256, 3, 3], values: new Float32Array(9 * 2 ** 16) } });
    const weights = layer.biased(false).conv("w", 256, 256, 3);
    return () => conv(cpu.empty([1, 192, 192, 256]), weights);
  }

  test("a long dispatch reports its work, lets timers run, and stops when it is cancelled", async () => {
    const cpu = await open({ threads });
    const controller = new AbortController();
    let done = 0;
    cpu.onWork = (work) => {
      done += work;
      setTimeout(() => controller.abort("enough"));
    };
    await expect(cpu.run(heavy(cpu), controller.signal)).rejects.toBe("enough");
    expect(done / (192 ** 2 * 9 * 2 ** 16)).toBeLessThan(0.5);
    const one = () => cpu.upload(Float32Array.of(1), [1]);
    expect([...(await floats(cpu, () => add(one(), one())))]).toEqual([2]);
  });

  test("NaN rejects its own task, and not the next", async () => {
    const cpu = await open({ threads });
    const pixels = (last) => {
      const values = new Float32Array(3 * 2 ** 16).fill(last, -1);
      return integers(cpu, () => toPixels(cpu.upload(values, [2 ** 16, 3])));
    };
    await expect(pixels(Number.NaN)).rejects.toMatchObject({ code: "NOT_FINITE" });
    expect((await pixels(1)).at(-1)).toBe(0xffff8080);
  });

  test("a kernel that traps rejects its task, and the device goes on", async () => {
    const cpu = await open({ threads });
    const ones = () => cpu.upload(new Float32Array(2 ** 18).fill(1), [2 ** 18]);
    const dispatch = cpu.dispatch.bind(cpu);
    vi.spyOn(cpu, "dispatch").mockImplementationOnce((kernel, tensors, params) =>
      dispatch(kernel, tensors, { ...params, n3: 0 }),
    );
    await expect(floats(cpu, () => add(ones(), ones()))).rejects.toThrow(/divided by zero/);
    expect(new Set(await floats(cpu, () => add(ones(), ones())))).toEqual(new Set([2]));
  });

  test("past 2 GiB, a model draws the same", async () => {
    const draw = async (cpu) =>
      (await generateWith(cpu, await shipped(cpu, "maskgit"), await shipped(cpu, "grit-vq"), { seed: 1, steps: 2 }))
        .images[0].data;
    const crowded = await open({ threads, memoryBytes: 2 ** 32 });
    for (let i = 0; i < 3; i++) crowded.constant(2 ** 30, []);
    expect(await draw(crowded)).toEqual(await draw(await open({ threads })));
  });

  test.skipIf(IN_FIREFOX)("a destroyed device lets go of its memory, and does no more work", async () => {
    const grow = vi.spyOn(WebAssembly.Memory.prototype, "grow");
    const cpu = await open({ threads });
    const ones = () => cpu.upload(new Float32Array(2 ** 18).fill(1), [2 ** 18]);
    await floats(cpu, () => add(ones(), ones()));
    const memory = new WeakRef(grow.mock.contexts[0]);
    grow.mockClear().mockRestore();
    cpu.destroy();
    await expect(floats(cpu, ones)).rejects.toMatchObject({ code: "DISPOSED" });
    await expect.poll(() => gc() ?? !memory.deref()).toBe(true);
  });

  test("what does not fit the memory is refused, and what fits then runs", async () => {
    const cpu = await open({ threads, memoryBytes: 2 ** 24 });
    await expect(cpu.run(heavy(cpu))).rejects.toMatchObject({ code: "OUT_OF_MEMORY" });
    const one = () => cpu.upload(Float32Array.of(1), [1]);
    expect([...(await floats(cpu, () => add(one(), one())))]).toEqual([2]);
  });
});
