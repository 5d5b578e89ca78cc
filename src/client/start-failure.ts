/** A browser does not say why a worker's script did not load. So this asks the host, and reads its answer. */
import { SmaltiError } from "../contract/errors.ts";

const COEP = "Cross-Origin-Embedder-Policy";
const POLICY = "the page's Content Security Policy allows it";
const COPY = "Copy worker.js, chunks/ and weights/ there from smalti/lib/, or pass your own worker.";

const ask = (url: string, method?: string): Promise<Response | undefined> =>
  fetch(url, { method, signal: AbortSignal.timeout(5000) }).catch(() => undefined);

const isolates = (response?: Response): boolean =>
  /require-corp|credentialless/.test(response?.headers.get(COEP) ?? "");

const pageIsolates = async (): Promise<boolean> => crossOriginIsolated || isolates(await ask(location.href, "HEAD"));

async function causeAt({ href, origin }: URL): Promise<string> {
  const own = origin === globalThis.origin;
  const response = await ask(href);
  if (!response) {
    const shared = own ? "" : ", that its host sends Access-Control-Allow-Origin";
    return `${href} cannot be fetched. Check the connection${shared}, and that ${POLICY}.`;
  }
  const type = response.headers.get("Content-Type") ?? "";
  if (!response.ok || /html/.test(type)) return `${href} is missing (${response.ok ? type : response.status}). ${COPY}`;
  if (!/script/.test(type)) return `${href} comes as "${type}". Serve it as text/javascript.`;
  if (own && !isolates(response) && (await pageIsolates()))
    return `the page has a ${COEP} (COEP), and ${href} has none. Send that header with it too.`;
  const entry = own ? "" : `, and ${globalThis.origin === "null" ? "data:" : "blob:"} too`;
  return `${href} did not run. Check that it is this release's smalti/worker, and that ${POLICY}${entry}.`;
}

async function causeOfGiven(): Promise<string> {
  const isolated = (await pageIsolates()) ? ` with the page's ${COEP} (COEP) header` : "";
  return `the one passed does not answer. Check that its script is this release's smalti/worker, is served${isolated}, and that ${POLICY}.`;
}

/** Without a `url`, the worker is the caller's. */
export const startFailure = async (url?: URL): Promise<SmaltiError> =>
  new SmaltiError("WORKER_FAILED", `Smalti's worker did not start: ${await (url ? causeAt(url) : causeOfGiven())}`);
