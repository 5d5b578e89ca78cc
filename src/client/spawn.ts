import workerUrl from "../workers/worker.ts?worker&url";

/** Browsers refuse a worker from another origin, such as a CDN, but let a blob worker import from there. */
export function spawnWorker(): Worker {
  const url = new URL(workerUrl, import.meta.url);
  if (url.origin === location.origin) return new Worker(url, { type: "module", name: "smalti" });
  const blob = URL.createObjectURL(new Blob([`import ${JSON.stringify(url.href)};`], { type: "text/javascript" }));
  const worker = new Worker(blob, { type: "module", name: "smalti" });
  URL.revokeObjectURL(blob);
  return worker;
}
