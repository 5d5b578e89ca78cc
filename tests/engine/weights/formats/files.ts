/** Builds pickles and archives that PyTorch would not write, or that are too large to keep. */
import { readFileSync } from "node:fs";

export const fixture = (name) => new Uint8Array(readFileSync(`tests/fixtures/pickles/${name}`));

/** Pickles are written here as strings of one byte a character. */
export const bytesOf = (text) => new Uint8Array(Buffer.from(text, "latin1"));

export function uint(value, length) {
  let text = "";
  for (let i = 0; i < length; i++) text += String.fromCharCode(Math.floor(value / 256 ** i) % 256);
  return text;
}

/** A file of zeros except for its `pieces`, which are in order. It counts what is asked of it. */
export function sparseFile(pieces, size) {
  let open = 0;
  const file = {
    location: "model.pt",
    reads: 0,
    bytesRead: 0,
    mostAtOnce: 0,
    size: async () => size,
    async read(from, to) {
      if (!Number.isSafeInteger(from) || from < 0 || to <= from) throw new RangeError(`Cannot read ${from} to ${to}.`);
      file.reads++;
      file.bytesRead += to - from;
      file.mostAtOnce = Math.max(file.mostAtOnce, ++open);
      await Promise.resolve();
      open--;
      const out = new Uint8Array(Math.max(0, Math.min(to, size) - from));
      for (const { at, bytes } of pieces) {
        if (at >= from + out.length || at + bytes.length <= from) continue;
        out.set(bytes.subarray(Math.max(0, from - at), from + out.length - at), Math.max(0, at - from));
      }
      return out;
    },
  };
  return file;
}

export const fileOf = (bytes) => sparseFile([{ at: 0, bytes }], bytes.length);

export const int = (value) => `\x8a\x08${uint(value, 8)}`;
export const str = (text) => `X${uint(text.length, 4)}${text}`;
export const tuple = (...items) => `(${items.join("")}t`;
export const global = (module, name) => `c${module}\n${name}\n`;
export const dict = (items) => {
  const pairs = Object.entries(items).map(([key, value]) => str(key) + value);
  return `}(${pairs.join("")}u`;
};
export const pickle = (body) => `\x80\x02${body}.`;

export const storage = (key, length, type = "FloatStorage") =>
  `${tuple(str("storage"), global("torch", type), str(key), str("cpu"), int(length))}Q`;

export function tensor({ key = "0", length = 6, offset = 0, shape = [length], strides = [1], type = undefined } = {}) {
  const args = tuple(storage(key, length, type), int(offset), tuple(...shape.map(int)), tuple(...strides.map(int)));
  return `${global("torch._utils", "_rebuild_tensor_v2")}${args}R`;
}

const OVERFLOW = 0xffffffff;
const narrow = (value) => uint(Math.min(value, OVERFLOW), 4);
const field = (id, content) => `${id}${uint(content.length, 2)}${content}`;

/** PyTorch's padding, for a local header that would otherwise end at `end`. */
const padding = (end) => field("FB", "Z".repeat((64 - ((end + 4) % 64)) % 64));

/**
 * A member has a name, and `data` or a `size` in zeros. Its layout is PyTorch's unless it gives the length of its
 * local `extra` field, says that it has no `descriptor`, or leaves a `gap`. `starts` has where each one's data lies.
 */
export function archive(members, comment = "") {
  const pieces = [];
  const starts = new Map();
  let directory = "";
  let at = 0;
  for (const { name, data = "", size = data.length, extra, descriptor = size > 0, gap = 0, flags = 0 } of members) {
    const wide = [size, size, at].filter((value) => value >= OVERFLOW).map((value) => uint(value, 8));
    const zip64 = wide.length > 0 ? field("\x01\0", wide.join("")) : "";
    const local = extra === undefined ? zip64 + padding(at + 30 + name.length + zip64.length) : "\0".repeat(extra);
    const common = `\0\0${uint(flags + (descriptor ? 8 : 0), 2)}${uint(0, 10)}${narrow(size)}${narrow(size)}`;
    const header = `PK\x03\x04${common}${uint(name.length, 2)}${uint(local.length, 2)}${name}${local}`;
    const lengths = uint(name.length, 2) + uint(zip64.length, 2);
    directory += `PK\x01\x02\0\0${common}${lengths}${uint(0, 10)}${narrow(at)}${name}${zip64}`;
    pieces.push({ at, bytes: bytesOf(header + data) });
    starts.set(name, at + header.length);
    at += header.length + size + gap;
    if (descriptor) at += zip64 ? 24 : 16;
  }
  let end = "";
  if (at >= OVERFLOW || members.length >= 0xffff) {
    const counts = uint(members.length, 8).repeat(2);
    end += `PK\x06\x06${uint(44, 8)}${uint(0, 12)}${counts}${uint(directory.length, 8)}${uint(at, 8)}`;
    end += `PK\x06\x07${uint(0, 4)}${uint(at + directory.length, 8)}${uint(1, 4)}`;
  }
  const counts = uint(Math.min(members.length, 0xffff), 2).repeat(2);
  end += `PK\x05\x06${uint(0, 4)}${counts}${narrow(directory.length)}${narrow(at)}${uint(comment.length, 2)}${comment}`;
  const tail = bytesOf(directory + end);
  pieces.push({ at, bytes: tail });
  return Object.assign(sparseFile(pieces, at + tail.length), { starts, pieces });
}

/** An archive of a pickle's body, and the storage that `tensor()` uses. */
export const checkpoint = (body, ...more) =>
  archive([{ name: "a/data.pkl", data: pickle(body) }, { name: "a/data/0", size: 24 }, ...more]);

/** The three pickles that begin the legacy format. */
export const LEGACY_START = [`\x8a\x0a\x6c\xfc\x9c\x46\xf9\x20\x6a\xa8\x50\x19`, int(1001), "}"].map(pickle).join("");

/** The legacy format, with F32 storages of these lengths under the keys "0", "1" and so on. */
export function legacyCheckpoint(body, lengths) {
  const keys = lengths.map((_, i) => str(`${i}`));
  const head = bytesOf(LEGACY_START + pickle(body) + pickle(`](${keys.join("")}e`));
  const pieces = [{ at: 0, bytes: head }];
  const starts = [];
  let at = head.length;
  for (const length of lengths) {
    pieces.push({ at, bytes: bytesOf(uint(length, 8)) });
    starts.push(at + 8);
    at += 8 + 4 * length;
  }
  return Object.assign(sparseFile(pieces, at), { starts });
}
