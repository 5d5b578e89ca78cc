/** A file's bytes as `{ size, read(from, to) }`. An edited file shares what it can with its original on the disk. */
import { createHash, randomBytes } from "node:crypto";
import { closeSync, openSync, readSync, statSync } from "node:fs";

const CHUNK_BYTES = 2 ** 18;

export const inMemory = (bytes) => ({ size: bytes.length, read: (from, to) => bytes.subarray(from, to) });

export const fromJson = (json) => inMemory(Buffer.from(JSON.stringify(json)));

export const jsonIn = (file) => JSON.parse(file.read(0, file.size));

export function onDisk(path) {
  function read(from, to) {
    const bytes = Buffer.alloc(to - from);
    const descriptor = openSync(path);
    readSync(descriptor, bytes, 0, bytes.length, from);
    closeSync(descriptor);
    return bytes;
  }
  return { size: statSync(path).size, read };
}

const slice = (file, start, end = file.size) => ({
  size: end - start,
  read: (from, to) => file.read(start + from, start + to),
});

function concat(parts) {
  function read(from, to) {
    const chunks = [];
    let start = 0;
    for (const part of parts) {
      const first = Math.max(0, from - start);
      const last = Math.min(part.size, to - start);
      if (first < last) chunks.push(part.read(first, last));
      start += part.size;
    }
    return Buffer.concat(chunks);
  }
  return { size: parts.reduce((sum, { size }) => sum + size, 0), read };
}

export function* chunksOf(file, from = 0, to = file.size) {
  for (let at = from; at < to; at += CHUNK_BYTES) yield file.read(at, Math.min(to, at + CHUNK_BYTES));
}

export const hash = (algorithm, text) => createHash(algorithm).update(text).digest("hex");

function digest(algorithm, file, prefix = "") {
  const state = createHash(algorithm).update(prefix);
  for (const chunk of chunksOf(file)) state.update(chunk);
  return state.digest("hex");
}

export function sha256Of(file) {
  file.sha256 ??= digest("sha256", file);
  return file.sha256;
}

/** The name that Git gives a blob. */
export const oidOf = (file) => digest("sha1", file, `blob ${file.size}\0`);

/** Xet has a hash of its own, and that is the CDN's ETag. A client can only tell that it is not the SHA-256. */
export const xetHashOf = (file) => hash("sha256", `xet ${sha256Of(file)}`);

export const pointerTo = (file) =>
  inMemory(
    Buffer.from(`version https://git-lfs.github.com/spec/v1\noid sha256:${sha256Of(file)}\nsize ${file.size}\n`),
  );

export const flipped = (file, at) =>
  concat([slice(file, 0, at), inMemory(Buffer.of(~file.read(at, at + 1)[0])), slice(file, at + 1)]);

export const truncated = (file, size) => slice(file, 0, size);

/** A safetensors file whose last values differ in their lowest bits, and whose digest no other file has. */
export function retrained(file) {
  const start = file.size - 32;
  const tail = Buffer.from(file.read(start, file.size));
  for (const [i, byte] of randomBytes(8).entries()) tail[4 * i] = byte;
  return concat([slice(file, 0, start), inMemory(tail)]);
}

/** A safetensors file with one more tensor, all NaN. `place` is the share of the other tensors that come before it. */
export function withTensor(file, { name, bytes, place = 1 }) {
  const start = 8 + Number(file.read(0, 8).readBigUInt64LE());
  const { __metadata__, ...tensors } = jsonIn(slice(file, 8, start));
  const spans = Object.values(tensors).map(({ data_offsets }) => data_offsets);
  spans.sort(([a], [b]) => a - b);
  const later = spans.slice(Math.round(place * spans.length));
  const at = later[0]?.[0] ?? file.size - start;
  for (const span of later) span.splice(0, 2, span[0] + bytes, span[1] + bytes);
  tensors[name] = { dtype: "F32", shape: [bytes / 4], data_offsets: [at, at + bytes] };
  const json = JSON.stringify({ __metadata__, ...tensors });
  const header = Buffer.from(json.padEnd(8 * Math.ceil(json.length / 8)));
  const length = Buffer.alloc(8);
  length.writeBigUInt64LE(BigInt(header.length));
  const added = { size: bytes, read: (from, to) => Buffer.alloc(to - from, 255) };
  return concat([inMemory(length), inMemory(header), slice(file, start, start + at), added, slice(file, start + at)]);
}
