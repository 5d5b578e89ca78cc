/** One file's bytes as they arrive. After a passing fault, the transfer goes on from where it broke. */
import { SmaltiError } from "../../errors.ts";
import { type Folder, Missing, type Span } from "./folder.ts";
import { Passing, unreachable } from "./host.ts";
import { invalidModel } from "./manifest.ts";

export type Bytes = Uint8Array<ArrayBuffer>;

/** In seconds: the silence that is a stall, the pause before each further try, and the longest that a host may ask for. */
export const PATIENCE = { silence: 10, pauses: [0.25, 1], asked: 30 };

/** Enough for the header of any bundled model. */
const HEAD_BYTES = 2 ** 16;

export interface Wanted {
  span?: Span;
  /** Hears the file's stamp each time that it is opened. */
  onOpen?(stamp: string): void;
}

const pause = (seconds: number, signal: AbortSignal): Promise<unknown> =>
  new Promise((resolve) => {
    signal.addEventListener("abort", resolve, { once: true });
    setTimeout(resolve, 1000 * seconds);
  });

/** Over one connection. */
async function* attempt(folder: Folder, file: string, signal: AbortSignal, { span, onOpen }: Wanted) {
  const [location, connection, [from = 0, to = Infinity] = []] = [folder.locate(file), new AbortController(), span];
  function promptly<T>(waiting: Promise<T>): Promise<T> {
    if (!folder.remote) return waiting;
    const stall = `${location} stalled: nothing came for ${PATIENCE.silence} seconds. Check the connection, and try again.`;
    return new Promise((resolve, reject) => {
      const timer = setTimeout(() => reject(new Passing(stall)), 1000 * PATIENCE.silence);
      waiting.then(resolve, reject).finally(() => clearTimeout(timer));
    });
  }
  const broken = (cause: unknown): never => {
    if (folder.remote) throw unreachable(location, cause);
    throw invalidModel(location, "was changed or moved after it was chosen", "Choose the folder again.");
  };
  try {
    const opening = folder.open(file, AbortSignal.any([signal, connection.signal]), span);
    const { body, start, stamp } = await promptly(opening);
    onOpen?.(stamp);
    const reader = body.getReader();
    for (let at = start; at < to; ) {
      const { value } = await promptly(reader.read().catch(broken));
      signal.throwIfAborted();
      if (!value) return;
      yield value.subarray(Math.max(0, from - at), to - at);
      at += value.length;
    }
  } finally {
    connection.abort();
  }
}

export async function* transfer(folder: Folder, file: string, signal: AbortSignal, wanted: Wanted = {}) {
  let [{ span }, failures] = [wanted, 0];
  for (;;) {
    try {
      for await (const chunk of attempt(folder, file, signal, { ...wanted, span })) {
        if (chunk.length === 0) continue;
        [span, failures] = [[(span?.[0] ?? 0) + chunk.length, span?.[1]], 0];
        yield chunk;
      }
      return;
    } catch (error) {
      signal.throwIfAborted();
      const seconds = globalThis.navigator?.onLine === false ? undefined : PATIENCE.pauses[failures++];
      if (!(error instanceof Passing) || seconds === undefined || error.seconds > PATIENCE.asked) throw error;
      await pause(Math.max(seconds, error.seconds), signal);
    }
  }
}

/** Cuts chunks of any length into those that are asked for. */
export class Reader {
  readonly #chunks: AsyncGenerator<Uint8Array>;
  #rest: Uint8Array = new Uint8Array();

  constructor(chunks: AsyncGenerator<Uint8Array>) {
    this.#chunks = chunks;
  }

  /** Fewer bytes only at the end. Memory grows with what arrives, not with what was hoped for. */
  async take(length: number, onBytes?: (taken: number) => void): Promise<Bytes> {
    const pieces: [at: number, piece: Uint8Array][] = [];
    let taken = 0;
    while (taken < length) {
      const { value, done } = this.#rest.length ? { value: this.#rest, done: false } : await this.#chunks.next();
      if (done) break;
      const piece = value.subarray(0, length - taken);
      pieces.push([taken, piece]);
      [this.#rest, taken] = [value.subarray(piece.length), taken + piece.length];
      onBytes?.(taken);
    }
    const bytes = new Uint8Array(taken);
    for (const [at, piece] of pieces) bytes.set(piece, at);
    return bytes;
  }

  /** Leaves them to be taken. */
  async peek(length: number): Promise<Bytes> {
    const bytes = await this.take(length);
    const joined = new Uint8Array(bytes.length + this.#rest.length);
    joined.set(bytes);
    joined.set(this.#rest, bytes.length);
    this.#rest = joined;
    return bytes;
  }

  async close(): Promise<void> {
    await this.#chunks.return(undefined);
  }
}

/** Hosts send both of these with status 200. */
function rejectImpostor(bytes: Bytes, location: string): void {
  const start = new TextDecoder().decode(bytes.subarray(0, 64));
  if (/^\s*<(!doctype|html|head|!--)/i.test(start)) {
    const cure = "Check weightsUrl, or the model's URL.";
    throw new Missing("DOWNLOAD_FAILED", `${location} is a web page, so the host probably lacks the file. ${cure}`);
  }
  if (start.startsWith("version https://git-lfs")) {
    const cure = 'Run "git lfs pull" and publish the real file.';
    throw new SmaltiError("DOWNLOAD_FAILED", `${location} is a Git LFS pointer. ${cure}`);
  }
}

/** A file's first `length` bytes, or all if it has fewer. */
export async function readStart(
  folder: Folder,
  file: string,
  length: number,
  signal: AbortSignal,
  wanted: Wanted & { onHead?(head: Bytes): void; onBytes?(loaded: number): void } = {},
): Promise<Bytes> {
  const reader = new Reader(transfer(folder, file, signal, wanted));
  const read = async (): Promise<Bytes> => {
    wanted.onHead?.(await reader.peek(HEAD_BYTES));
    return reader.take(length, wanted.onBytes);
  };
  const bytes = await read().finally(() => reader.close());
  rejectImpostor(bytes, folder.locate(file));
  return bytes;
}

export async function readSmall(folder: Folder, file: string, limit: number, signal: AbortSignal): Promise<Bytes> {
  const bytes = await readStart(folder, file, limit + 1, signal);
  if (bytes.length > limit) throw invalidModel(folder.locate(file), `is larger than ${limit / 2 ** 20} MiB`);
  return bytes;
}
