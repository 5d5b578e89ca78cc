import { messageOf, SmaltiError } from "../contract/errors.ts";
import script from "../workers/worker.ts?worker&url";

export const workerUrl = (): URL => new URL(script, globalThis.document?.baseURI ?? location.href);

/** Browsers refuse a worker from another origin, such as a CDN, but let a blob worker import from there. */
export function spawnWorker(): Worker {
  const url = workerUrl();
  const foreign = url.origin !== globalThis.origin;
  const entry = foreign
    ? URL.createObjectURL(new Blob([`import ${JSON.stringify(url.href)};`], { type: "text/javascript" }))
    : url.href;
  try {
    return new Worker(entry, { type: "module", name: "smalti" });
  } catch (error) {
    throw new SmaltiError(
      "WORKER_FAILED",
      `Smalti could not start its worker (${messageOf(error)}). Pass your own as the option "worker".`,
    );
  } finally {
    if (foreign) URL.revokeObjectURL(entry);
  }
}
