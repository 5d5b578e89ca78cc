import { createHash } from "node:crypto";
import { readdirSync, readFileSync, statSync } from "node:fs";
import fc from "fast-check";
import { describe, expect, test } from "vitest";
import { CATALOG } from "../../../src/engine/catalog.ts";
import { encoderFolder } from "../../../src/engine/loading/pretrained-encoder.ts";
import { parseSafetensors } from "../../../src/engine/weights/formats/safetensors.ts";
import { parseManifest, variantsOf } from "../../../src/engine/weights/manifest.ts";
import goldens from "../../goldens.json";
import { tensorsIn } from "../../support/tensors.ts";

const read = (id, file) => new Uint8Array(readFileSync(`public/weights/${id}/${file}`));
const refused = (message) =>
  expect.objectContaining({ code: "INVALID_MODEL", message: expect.stringMatching(message) });

describe("the shipped weights", () => {
  test.each([...CATALOG.generators, ...CATALOG.tokenizers])(
    "$folder agrees with its manifest and the catalogue",
    ({ folder: id, bytes, tokenizer, architecture }) => {
      const manifest = parseManifest(read(id, "manifest.json"), id);
      const weights = read(id, "model.safetensors");
      for (const file of [...variantsOf(manifest).values()].flat()) {
        const sha256 = createHash("sha256").update(read(id, file.path)).digest("hex");
        expect(file).toEqual({ path: file.path, bytes: read(id, file.path).length, sha256 });
        expect(goldens.weights[`${id}/${file.path}`], "The goldens are of other weights.").toBe(
          architecture ? undefined : sha256,
        );
      }
      const place = CATALOG.tokenizers.find((own) => own.id === tokenizer)?.folder.replace(`${id}/`, "");
      expect([bytes, place]).toEqual([weights.length, manifest.tokenizer]);
    },
  );

  test("rae's encoder comes from where the catalogue says", () => {
    const { folder, encoder } = CATALOG.tokenizers.find(({ id }) => id === "rae");
    const [source, [file]] = encoderFolder(parseManifest(read(folder, "manifest.json"), folder));
    expect(source.locate(file.path)).toBe(
      `https://huggingface.co/${encoder.repository}/resolve/main/model.safetensors`,
    );
    expect([encoder.repository, file.bytes]).toEqual(["facebook/dinov2-small", encoder.bytes]);
  });

  test("the default pair is at most 6 MB", () => {
    expect(CATALOG.generators[0].bytes + CATALOG.tokenizers[0].bytes).toBeLessThanOrEqual(6e6);
  });

  test("all of them together are at most 100 MB", () => {
    const files = readdirSync("public/weights", { recursive: true }).map(
      (path) => statSync(`public/weights/${path}`).size,
    );
    expect(files.reduce((a, b) => a + b)).toBeLessThanOrEqual(100e6);
  });
});

describe("manifests", () => {
  const text = readFileSync("public/weights/maskgit/manifest.json", "utf8");
  const edited = (changes) => Buffer.from(JSON.stringify({ ...JSON.parse(text), ...changes }));
  const utf16 = () => Buffer.from(`\ufeff${text}`, "utf16le");

  test.each([
    ["a byte-order mark", Buffer.from(`\ufeff${text}`)],
    ["UTF-16LE", utf16()],
    ["UTF-16BE", utf16().swap16()],
    ["CRLF", Buffer.from(text.replaceAll("\n", "\r\n"))],
  ])("read the same with %s", (_, bytes) =>
    expect(parseManifest(bytes, "m")).toEqual(parseManifest(Buffer.from(text), "m")),
  );

  test.each([
    [{ version: 2 }, /version 2.*Update Smalti/],
    [{ format: "other" }, /not a Smalti manifest/],
    [{ version: "1" }, /"version"/],
    [{ conditions: [{ name: "a", values: ["x"], shares: [] }] }, /one share for each/],
    [
      { conditions: [{ name: "a", values: ["x"], limits: { attribute: "Style", values: {} } }] },
      /"Style", which is not/,
    ],
    [{ kind: 3 }, /"kind"/],
    [{ files: [{ path: "../secret", bytes: 1, sha256: "0".repeat(64) }] }, /files\.0\.path/],
    [{ tokenizer: "https://elsewhere.example/" }, /"tokenizer"/],
    [{ encoder: { repository: "../elsewhere", files: [] } }, /"encoder\.repository"/],
  ])("refuse %j", (changes, message) => expect(() => parseManifest(edited(changes), "m")).toThrow(refused(message)));
});

describe("safetensors", () => {
  function file(header, ...data) {
    const json = Buffer.from(JSON.stringify(header));
    return new Uint8Array(
      Buffer.concat([Buffer.from(BigUint64Array.of(BigInt(json.length)).buffer), json, Buffer.from(data)]),
    );
  }
  const header = {
    __metadata__: {},
    a: { dtype: "I8", shape: [1], data_offsets: [0, 1] },
    b: { dtype: "F32", shape: [1, 1], data_offsets: [1, 5] },
  };
  const sample = file(header, 255, 0, 0, 192, 63);

  test("unaligned tensors are read", () => {
    expect(Object.fromEntries(tensorsIn(sample, "f"))).toEqual({
      a: { shape: [1], values: Int8Array.of(-1) },
      b: { shape: [1, 1], values: Float32Array.of(1.5) },
    });
  });

  test("bytes that belong to no tensor are refused", () =>
    expect(() => parseSafetensors(Uint8Array.of(...sample, 0), "f")).toThrow(refused(/as long as its header/)));

  test("every truncation is refused", () => {
    for (let end = 0; end < sample.length; end++)
      expect(() => parseSafetensors(sample.slice(0, end), "f")).toThrow(refused(/^f /));
  });

  test("a changed byte gives whole tensors or a typed error", () => {
    const survives = (at, byte) => {
      try {
        return [...tensorsIn(sample.with(at, byte), "f").values()].every(
          ({ shape, values }) => values.length === shape.reduce((a, b) => a * b, 1),
        );
      } catch (error) {
        return error.code === "INVALID_MODEL";
      }
    };
    fc.assert(fc.property(fc.nat(sample.length - 1), fc.nat(255), survives), { seed: 1, numRuns: 3000 });
  });
});
