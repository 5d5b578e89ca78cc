import fc from "fast-check";
import { describe, expect, test } from "vitest";
import { torch } from "../../../../src/engine/weights/formats/torch/torch.ts";
import { readDirectory } from "../../../../src/engine/weights/formats/torch/zip.ts";
import { locateMembers } from "../../../../src/engine/weights/formats/torch/zip-members.ts";
import { archive, bytesOf, checkpoint, dict, pickle, tensor } from "./files.ts";

const refused = (message) => ({ code: "INVALID_MODEL", message: expect.stringMatching(message) });
const WEIGHTS = dict({ w: tensor() });

/** A checkpoint of one tensor for each length, whose members have the layouts that `layout` gives. */
function model(lengths, layout = (_index) => ({}), root = "model/", comment = "") {
  const tensors = lengths.map((length, i) => [`w${i}`, tensor({ key: `${i}`, length })]);
  const members = [
    { name: `${root}data.pkl`, data: pickle(dict(Object.fromEntries(tensors))) },
    ...lengths.map((length, i) => ({ name: `${root}data/${i}`, size: 4 * length, ...layout(i) })),
    { name: `${root}version`, data: "3\n" },
  ];
  return Object.assign(archive(members, comment), { root });
}

async function expectRightStarts(file) {
  const entries = (await torch.read(file)).stateDicts.get("");
  expect(entries.map(({ from }) => from)).toEqual(entries.map((_, i) => file.starts.get(`${file.root}data/${i}`)));
}

const lengths = (count, least = 100_000) => Array.from({ length: count }, (_, i) => least + i);

describe("finding the members' data", () => {
  test.each([
    ["PyTorch's layout", lengths(2000), undefined, 6],
    ["PyTorch's layout in ZIP64", [...lengths(900), 2 ** 30 + 5, ...lengths(900)], undefined, 8],
    ["no extra fields", lengths(2000), () => ({ extra: 0, descriptor: false }), 6],
    ["Info-ZIP's extra fields", lengths(2000), () => ({ extra: 28, descriptor: false }), 6],
    ["a stream's descriptors", lengths(2000, 1e6), () => ({ extra: 0 }), 8],
  ])("%s takes a few small reads", async (_, sizes, layout, reads) => {
    const file = model(sizes, layout);
    await expectRightStarts(file);
    expect(file.reads).toBeLessThanOrEqual(reads);
    expect(file.bytesRead).toBeLessThan(600_000);
  });

  test("there may be more than 65,535 members", async () => {
    const file = archive(Array.from({ length: 66_000 }, (_, i) => ({ name: `${i}`, size: 1 + (i % 99) })));
    const members = await readDirectory(file, await file.size());
    const starts = await locateMembers(file, [...members.values()], 64);
    expect(starts.size).toBe(66_000);
    expect([...starts].filter(([{ name }, start]) => file.starts.get(name) !== start)).toEqual([]);
    expect(file.reads).toBeLessThanOrEqual(4);
  });

  test.each(["", "archive/", "outer/my model.v2/"])("the folder may be '%s', and a comment may follow", (root) =>
    expectRightStarts(model([5, 6], undefined, root, `PK\x05\x06${"\xff".repeat(60_000)}`)),
  );

  test("one member with another extra field, a gap or no descriptor never gets a wrong start", async () => {
    const odd = fc.oneof(
      fc.record({ extra: fc.nat(140) }),
      fc.record({ gap: fc.constantFrom(4, 8, 16, 64, 128) }),
      fc.record({ descriptor: fc.boolean() }),
    );
    const usual = fc.constantFrom({}, { extra: 0 }, { extra: 28, descriptor: false });
    const property = fc.asyncProperty(usual, odd, fc.nat(7), (layout, change, place) =>
      expectRightStarts(model(lengths(8, 2000), (i) => (i === place ? { ...layout, ...change } : layout))),
    );
    await fc.assert(property, { seed: 1, numRuns: 400 });
  });

  test("a layout that only looks like PyTorch's is found out by the sample", async () => {
    const { starts, pieces } = model(lengths(9));
    const padding = (i) => starts.get(`model/data/${i}`) - pieces[i + 1].at - 30 - "model/data/0".length;
    await expectRightStarts(model(lengths(9), (i) => ({ extra: padding(i) - 4, gap: 4 })));
  });

  const unexplained = (i) => ({ extra: i % 2 ? 8 : 0, gap: i % 2 ? 1 : 9 });

  test("where gaps leave the starts in doubt, every header is read, a few at a time", async () => {
    const file = model(lengths(101), unexplained);
    await expectRightStarts(file);
    expect(file.reads).toBeGreaterThan(100);
    expect(file.mostAtOnce).toBe(6);
  });

  test("near headers are read together", async () => {
    const file = model(lengths(101, 10), unexplained);
    await expectRightStarts(file);
    expect(file.reads).toBeLessThanOrEqual(6);
  });

  test("no read begins after one has failed", async () => {
    const file = model(lengths(101), unexplained);
    const read = file.read;
    const failure = new Error("Offline.");
    file.read = (from, to) => {
      const bytes = read(from, to);
      return file.reads === 20 ? Promise.reject(failure) : bytes;
    };
    await expect(torch.read(file)).rejects.toBe(failure);
    await new Promise((resolve) => setTimeout(resolve));
    expect(file.reads).toBeLessThan(30);
  });

  test("thousands of distant headers are not read", async () => {
    const file = model(lengths(4201), unexplained);
    await expect(torch.read(file)).rejects.toMatchObject(refused(/too much reading/));
    expect(file.reads).toBeLessThanOrEqual(8);
  });
});

describe("an archive is refused", () => {
  const pickled = { name: "a/data.pkl", data: pickle(WEIGHTS) };
  const renamed = () => {
    const file = checkpoint(WEIGHTS);
    file.pieces[1].bytes.set(bytesOf("b"), 30);
    return file;
  };

  test.each([
    [/no data.pkl/, () => archive([{ name: "weights.npy", size: 8 }])],
    [/more than one data.pkl/, () => checkpoint(WEIGHTS, { ...pickled, name: "b/data.pkl" })],
    [/two members named/, () => checkpoint(WEIGHTS, { name: "a/data/0", size: 24 })],
    [/overlaps/, () => archive([pickled, { name: "a/data/0", size: 24, extra: 0, gap: -20 }])],
    [/disagrees with the ZIP directory/, renamed],
    [/encrypted member, "a\/data\/0"/, () => archive([pickled, { name: "a/data/0", size: 36, flags: 1 }])],
    [/big-endian.*little-endian machine/, () => checkpoint(WEIGHTS, { name: "a/byteorder", data: "big" })],
    [/does not give its byte order/, () => checkpoint(WEIGHTS, { name: "a/byteorder", data: "middle" })],
    [/"a\/byteorder" is too long/, () => checkpoint(WEIGHTS, { name: "a/byteorder", size: 2 ** 33 })],
    [/bytes in its pickle/, () => archive([{ name: "a/data.pkl", size: 2 ** 33 }])],
    [/bytes in a member's name/, () => checkpoint(WEIGHTS, { name: "n".repeat(1025) })],
    [/pickle without an end/, () => archive([{ name: "a/data.pkl", data: "\x80\x02}" }])],
  ])("for %s", async (message, build) => {
    const file = build();
    await expect(torch.read(file)).rejects.toMatchObject(refused(message));
    expect(file.bytesRead).toBeLessThan(100_000);
  });
});
