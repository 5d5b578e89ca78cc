/** One file's bytes as they arrive. After a passing fault, the transfer goes on from where it broke. */
import { SmaltiError } from "../../../contract/errors.ts";
import { invalidModel } from "../../../contract/schema.ts";
import { sha256 } from "../digest.ts";
import { type Folder, NotFoundError, type Opened, type Span } from "./folder.ts";
import { TransientError, unreachable } from "./host.ts";
import { Outage, type Progress, TIMEOUTS } from "./retries.ts";

export type Bytes = Uint8Array<ArrayBuffer>;

/** Enough for the header of any bundled model. */
const HEAD_BYTES = 2 ** 16;

/** The most that one ranged request asks for. Chromium buffers a response as fast as it comes, however slowly it is read. */
const WINDOW_BYTES = 2 ** 24;

export interface Wanted {
  span?: Span;
  /** Given for weights, which are worth a longer wait than the files that describe them. */
  progress?: Progress;
  /** Hears of each time that the file is opened. */
  onOpen?(opened: Opened): void;
}

/** Chromium collects a blob's stream that only its own pending read refers to, and that read then never ends. */
const beingRead = new Set<ReadableStream>();

/** Each chunk lasts only until the next is read. Where a stream allows it, all share one buffer, and leave no garbage. */
function chunksOf(body: ReadableStream<Uint8Array>): () => Promise<Uint8Array | undefined> {
  let buffer = new ArrayBuffer(2 ** 20);
  try {
    const reader = body.getReader({ mode: "byob" });
    return async () => {
      const { value, done } = await reader.read(new Uint8Array(buffer));
      buffer = value?.buffer ?? buffer;
      return done ? undefined : value;
    };
  } catch {
    const reader = body.getReader();
    return async () => (await reader.read()).value;
  }
}

/** Over one connection. Returns whether the file may go on past the window. */
async function* attempt(folder: Folder, file: string, signal: AbortSignal, { span, progress, onOpen }: Wanted) {
  const location = folder.locate(file);
  const connection = new AbortController();
  const [from, to = Infinity] = span ?? [0];
  function promptly<T>(waiting: Promise<T>): Promise<T> {
    if (!folder.remote) return waiting;
    const stall = `${location} stalled: nothing came for ${TIMEOUTS.silence} seconds. Check the connection, and try again.`;
    return new Promise((resolve, reject) => {
      const timer = setTimeout(() => reject(new TransientError(stall)), 1000 * TIMEOUTS.silence);
      waiting.then(resolve, reject).finally(() => clearTimeout(timer));
    });
  }
  const broken = (cause: unknown): never => {
    if (folder.remote) throw unreachable(location, cause);
    throw invalidModel(location, "was changed or moved after it was chosen", "Choose the folder again.");
  };
  try {
    const end = Math.min(to, from + WINDOW_BYTES);
    const opening = folder.open(file, AbortSignal.any([signal, connection.signal]), span && [from, end]);
    const opened = await promptly(opening);
    const { body, partial } = opened;
    beingRead.add(body);
    connection.signal.onabort = () => beingRead.delete(body);
    onOpen?.(opened);
    if (progress) progress.underWay = true;
    const next = chunksOf(body);
    for (let at = partial ? from : 0; at < to; ) {
      const value = await promptly(next().catch(broken));
      signal.throwIfAborted();
      if (!value) return partial && at === end;
      const wanted = value.subarray(Math.max(0, from - at), to - at);
      at += value.length;
      yield wanted;
    }
    return false;
  } finally {
    connection.abort();
  }
}

export async function* transfer(folder: Folder, file: string, signal: AbortSignal, wanted: Wanted = {}) {
  let { span } = wanted;
  const { progress } = wanted;
  let outage: Outage | undefined;
  for (;;) {
    try {
      const chunks = attempt(folder, file, signal, { ...wanted, span });
      try {
        let next = await chunks.next();
        for (; !next.done; next = await chunks.next()) {
          if (next.value.length === 0) continue;
          span = [(span?.[0] ?? 0) + next.value.length, span?.[1]];
          outage = undefined;
          yield next.value;
        }
        if (!next.value) return;
      } finally {
        await chunks.return(false);
      }
    } catch (error) {
      outage ??= new Outage();
      await outage.waitOut(error, signal, progress);
    }
  }
}

/** Cuts chunks of any length into those that are asked for. */
export class Reader {
  readonly #chunks: AsyncGenerator<Uint8Array, void>;
  #rest: Uint8Array = new Uint8Array();

  constructor(chunks: AsyncGenerator<Uint8Array, void>) {
    this.#chunks = chunks;
  }

  async #each(length: number, use: (piece: Uint8Array, at: number) => void): Promise<number> {
    let taken = 0;
    while (taken < length) {
      const chunk = this.#rest.length ? this.#rest : (await this.#chunks.next()).value;
      // The next read takes the last chunk's buffer away, and even an empty view of it would then be unusable.
      this.#rest = chunk && chunk.length > length - taken ? chunk.subarray(length - taken) : new Uint8Array();
      if (!chunk) break;
      const piece = chunk.subarray(0, length - taken);
      use(piece, taken);
      taken += piece.length;
    }
    return taken;
  }

  /** Resolves with how many bytes it wrote, which are too few only at the end. */
  fill(into: Bytes): Promise<number> {
    return this.#each(into.length, (piece, at) => into.set(piece, at));
  }

  /** Fewer bytes only at the end. Memory grows with what arrives, not with what was hoped for. */
  async take(length: number, onBytes?: (taken: number) => void): Promise<Bytes> {
    const pieces: [at: number, piece: Uint8Array][] = [];
    const taken = await this.#each(length, (piece, at) => {
      pieces.push([at, piece.slice()]);
      onBytes?.(at + piece.length);
    });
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

export const UNLISTED_DIGEST = "does not match the SHA-256 that its host lists";

export const corrupt = (location: string, problem: string, Kind = SmaltiError): SmaltiError =>
  new Kind("CORRUPT_WEIGHTS", `${location} ${problem}. Try again, and if it persists, get the file afresh.`);

/** Hosts send both of these with status 200. */
function rejectImpostor(bytes: Bytes, location: string): void {
  const start = new TextDecoder().decode(bytes.subarray(0, 64));
  if (/^\s*<(!doctype|html|head|!--)/i.test(start)) {
    const cure = "Check weightsUrl, or the model's URL.";
    throw new NotFoundError(
      "DOWNLOAD_FAILED",
      `${location} is a web page, so the host probably lacks the file. ${cure}`,
    );
  }
  if (start.startsWith("version https://git-lfs")) {
    const cure = 'Run "git lfs pull" and publish the real file.';
    throw new SmaltiError("DOWNLOAD_FAILED", `${location} is a Git LFS pointer. ${cure}`);
  }
}

/** A file's first `length` bytes, or all if it has fewer. If they are all, any digest that its host lists is checked. */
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
  const listed = folder.listed?.(file);
  if (listed?.sha256 && listed.size === bytes.length && listed.sha256 !== (await sha256(bytes)))
    throw corrupt(folder.locate(file), UNLISTED_DIGEST);
  return bytes;
}

export async function readSmall(folder: Folder, file: string, limit: number, signal: AbortSignal): Promise<Bytes> {
  const bytes = await readStart(folder, file, limit + 1, signal);
  if (bytes.length > limit) throw invalidModel(folder.locate(file), `is larger than ${limit / 2 ** 20} MiB`);
  return bytes;
}
