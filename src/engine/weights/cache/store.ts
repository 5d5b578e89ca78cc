/** Downloaded files in IndexedDB. A browser may refuse storage at any time, and loading then goes on without it. */
import { del, get, keys, set, type UseStore } from "idb-keyval";
import { sha256 } from "../digest.ts";
import type { Bytes } from "../hosts/transfer.ts";

/** A database does not open while its deletion waits for another page. After so long, it counts as refused. */
const OPENING_SECONDS = 10;

let connection: Promise<IDBDatabase> | undefined;

function connect(): Promise<IDBDatabase> {
  const request = indexedDB.open("smalti-cache-v1"); // The name carries the version of the layout.
  const { promise, resolve, reject } = Promise.withResolvers<IDBDatabase>();
  const timer = setTimeout(reject, 1000 * OPENING_SECONDS);
  const forget = (): void => {
    connection = undefined;
  };
  request.onupgradeneeded = () => request.result.createObjectStore("files");
  request.onerror = () => {
    forget();
    reject(request.error);
  };
  request.onsuccess = () => {
    const database = request.result;
    database.onclose = forget;
    // Until this connection closes, a page that deletes the database waits, and every other page behind it.
    database.onversionchange = () => {
      database.close();
      forget();
    };
    connection = Promise.resolve(database); // Also if it has come too late for those who asked.
    resolve(database);
  };
  return promise.finally(() => clearTimeout(timer));
}

const store: UseStore = async (mode, use) => {
  connection ??= connect();
  return use((await connection).transaction("files", mode).objectStore("files"));
};

const unlessRefused = <T>(use: Promise<T>): Promise<T | undefined> => use.catch(() => undefined);

export async function readCache(key: string): Promise<Bytes | undefined> {
  const bytes = await unlessRefused(get(key, store));
  return bytes instanceof Uint8Array ? (bytes as Bytes) : undefined;
}

/** False if the browser refused. */
export const writeCache = (key: string, bytes: Uint8Array): Promise<boolean> =>
  set(key, bytes, store).then(
    () => true,
    () => false,
  );

export const deleteCached = (key: string): Promise<void> => unlessRefused(del(key, store));

export const cachedKeys = async (): Promise<string[]> => ((await unlessRefused(keys(store))) ?? []).map(String);

export const DIGEST_LENGTH = 64;

/** For bytes that no manifest pins: the entry begins with its own digest. False if the browser refused. */
export function writeWithDigest(key: string, bytes: Bytes, digest: string, room?: Bytes): Promise<boolean> {
  const entry = room?.length === DIGEST_LENGTH + bytes.length ? room : new Uint8Array(DIGEST_LENGTH + bytes.length);
  new TextEncoder().encodeInto(digest, entry);
  entry.set(bytes, DIGEST_LENGTH);
  return writeCache(key, entry);
}

export async function writeTextWithDigest(key: string, text: string): Promise<boolean> {
  const bytes = new TextEncoder().encode(text);
  return writeWithDigest(key, bytes, await sha256(bytes));
}

/** Undefined also if the entry is damaged. */
export async function readVerified(key: string): Promise<{ bytes: Bytes; digest: string } | undefined> {
  const entry = await readCache(key);
  if (!entry) return undefined;
  const digest = new TextDecoder().decode(entry.subarray(0, DIGEST_LENGTH));
  const bytes = entry.subarray(DIGEST_LENGTH);
  return digest === (await sha256(bytes)) ? { bytes, digest } : undefined;
}

/** JSON that `writeTextWithDigest` stored. */
export async function readRecord<T>(key: string): Promise<T | undefined> {
  const entry = await readVerified(key);
  return entry && JSON.parse(new TextDecoder().decode(entry.bytes));
}
