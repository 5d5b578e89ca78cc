/** Describes a file of tensors in any format that there is a reader for, and reads none of their values. */
import { SmaltiError } from "../../contract/errors.ts";
import { invalidModel } from "../../contract/schema.ts";
import type { TensorFile } from "./checkpoint.ts";
import { sha256 } from "./digest.ts";
import type { Format, RandomAccess, StateDicts, TensorEntry } from "./formats/format.ts";
import { gguf } from "./formats/gguf/gguf.ts";
import { headerEnd, safetensors } from "./formats/safetensors.ts";
import { chooseStateDict } from "./formats/state-dicts.ts";
import type { Folder, Opened } from "./hosts/folder.ts";
import { type Bytes, corrupt, Reader, readStart, transfer } from "./hosts/transfer.ts";

/** Most headers, and enough weights after them to tell two trainings of one network apart. Stored fingerprints depend on it. */
const HEAD_BYTES = 2 ** 18;

async function formatOf(start: Bytes, location: string): Promise<Format> {
  if (safetensors.recognises(start)) return safetensors;
  if (gguf.recognises(start)) return gguf;
  const { torch } = await import("./formats/torch/torch.ts");
  if (torch.recognises(start)) return torch;
  throw invalidModel(
    location,
    "is neither a safetensors file nor a PyTorch checkpoint, nor GGUF",
    "Get the file afresh.",
  );
}

/** For a host that keeps its `Content-Range` from other origins. `Content-Length` is always shown. */
async function sizeOf(folder: Folder, path: string, signal: AbortSignal): Promise<number> {
  let size = 0;
  const onOpen = (opened: Opened): void => {
    size = opened.size;
  };
  await readStart(folder, path, 1, signal, { onOpen });
  if (size) return size;
  const cure = 'Have its host send "Access-Control-Expose-Headers: Content-Range".';
  throw new SmaltiError("DOWNLOAD_FAILED", `${folder.locate(path)} does not say how long it is. ${cure}`);
}

/** `choose` gives the tensors that are the model's. */
export async function describeFile(
  folder: Folder,
  path: string,
  signal: AbortSignal,
  choose: (stateDicts: StateDicts, location: string) => TensorEntry[] = chooseStateDict,
): Promise<TensorFile> {
  const location = folder.locate(path);
  const listed = folder.listed?.(path);
  let opened = { stamp: "", size: 0 };
  const onOpen = (own: Opened): void => {
    opened = own;
  };
  const first = (length: number) => readStart(folder, path, length, signal, { span: [0, length], onOpen });
  const start = await first(HEAD_BYTES);
  const format = await formatOf(start, location);
  const end = format === safetensors ? headerEnd(start, location) : 0;
  const head = end > HEAD_BYTES / 2 ? await first(end + HEAD_BYTES) : start;

  // An archive's head may hold no weights, but its directory has a checksum of each tensor.
  const furtherDigests = new Set<string>();
  const file: RandomAccess = {
    location,
    async read(from, to) {
      if (to <= head.length || head.length < HEAD_BYTES) return head.slice(from, to);
      const reader = new Reader(transfer(folder, path, signal, { span: [from, to] }));
      const bytes = await reader.take(to - from).finally(() => reader.close());
      furtherDigests.add(await sha256(bytes));
      return bytes;
    },
    size: async () => listed?.size || opened.size || sizeOf(folder, path, signal),
  };
  const { stateDicts, bytes } = await format.read(file);
  if (listed?.size && listed.size !== bytes)
    throw corrupt(location, `has ${listed.size} bytes, and its header describes ${bytes}`);
  const { stamp } = opened;
  const fingerprint = await sha256(
    JSON.stringify([location, stamp, await sha256(head), ...[...furtherDigests].sort()]),
  );
  const tensors = choose(stateDicts, location);
  return { path, bytes, stamp, fingerprint, tensors, sha256: listed?.sha256, ranges: [] };
}
