/** A folder on a web server, and what that server's failures mean. */
import { messageOf, SmaltiError } from "../../../contract/errors.ts";
import { type Folder, NotFoundError, type Span } from "./folder.ts";

export const HUB_URL = "https://huggingface.co/";

/** A link to one of these stands for its folder. */
const MODEL_FILE = /\/([^/]*\.(safetensors|bin|pth?|ckpt|gguf|json|md))?$/;

/** How often a link is resolved again, at once, when the address that it redirected to is refused. */
const RESOLVES = 2;

/** A fault that may not recur. */
export class TransientError extends SmaltiError {
  /** If the host asked for a pause: how many seconds, or 0 if it did not say. */
  readonly seconds?: number;

  constructor(message: string, seconds?: number) {
    super("DOWNLOAD_FAILED", message);
    this.seconds = seconds;
  }
}

/** Some hosts answer so for a missing file. For one that is known to exist, it is a passing fault. */
export class UnsureError extends NotFoundError {}

/** The address that a link redirected to answered 403, as a CDN may to its own signature, and S3 does to a missing file. */
export class RedirectRefusedError extends UnsureError {}

/** A query may be a signature, so no message or stored key has one. */
export const withoutQuery = (text: string): string => text.replace(/\?\S*/g, "");

export const unreachable = (location: string, cause: unknown): TransientError =>
  new TransientError(
    `Could not download ${location} (${withoutQuery(messageOf(cause))}). Check the connection, and try again.`,
  );

/** `Retry-After` is seconds or a date. The Hub's `RateLimit` gives a wait as "t=", which binds once "r=" is 0. */
function secondsAsked(headers: Headers): number {
  const asked = headers.get("Retry-After") ?? headers.get("RateLimit")?.match(/\br=0;\s*t=(\d+)/)?.[1] ?? "";
  const seconds = /\D/.test(asked) ? Math.ceil((Date.parse(asked) - Date.now()) / 1000) : Number(asked);
  return Math.max(0, seconds || 0);
}

function refusal(location: string, { status, headers, redirected }: Response): SmaltiError {
  const answer = `${location} answered with HTTP ${status}.`;
  if (status === 408 || status === 429 || status >= 500) {
    const seconds = secondsAsked(headers);
    const message = `${answer} Try again ${seconds ? `in ${seconds} seconds` : "later"}.`;
    return new TransientError(message, seconds || status === 429 ? seconds : undefined);
  }
  const signIn = "sign in there, download it, and open that folder";
  if (headers.get("X-Error-Code") === "GatedRepo")
    return new SmaltiError("DOWNLOAD_FAILED", `${answer} The model is gated: ${signIn}.`);
  // The Hub answers 401 for a repository that does not exist, and S3 403 for a file.
  if (status === 401)
    return new NotFoundError("DOWNLOAD_FAILED", `${answer} Check the name. If the model is private, ${signIn}.`);
  const expiry = status === 403 ? " If it is signed, it may have expired." : "";
  const Kind = status === 403 && redirected ? RedirectRefusedError : NotFoundError;
  return new Kind("DOWNLOAD_FAILED", `${answer} Check weightsUrl, or the model's URL.${expiry}`);
}

/** The Hub refuses some referrers, and no host needs to know the page. */
export const anonymously = (url: string, init: RequestInit): Promise<Response> =>
  fetch(url, { ...init, referrerPolicy: "no-referrer" });

/** Browsers hide why a request failed. If the host answers one that CORS does not guard, that is why. */
async function request(url: string, init: RequestInit): Promise<Response> {
  const location = withoutQuery(url);
  try {
    return await anonymously(url, init);
  } catch (cause) {
    const answers = (): Promise<unknown> =>
      anonymously(url, { method: "HEAD", mode: "no-cors", cache: "no-store", signal: init.signal }).catch(() => false);
    if (new URL(url).origin === globalThis.origin || !(await answers())) throw unreachable(location, cause);
  }
  return anonymously(url, init).catch(() => {
    // Many hosts leave the header off their errors, so the file may just be missing.
    const cure = 'Check the URL, and have its host send the CORS header "Access-Control-Allow-Origin".';
    throw new UnsureError("DOWNLOAD_FAILED", `${location} may not be read from this page. ${cure}`);
  });
}

/** Never from the HTTP cache unchecked, because a stale copy would not match a new manifest. */
function initFor(span?: Span): RequestInit {
  if (!span) return { cache: "no-cache" };
  const [from, to] = span;
  return { cache: "no-store", headers: { Range: `bytes=${from}-${to === undefined ? "" : to - 1}` } };
}

/** Every file gets the address's query. */
export function remoteFolder(address: string, moved: Record<string, string> = {}): Folder {
  const base = new URL(address);
  const { search } = base;
  base.pathname = `${base.pathname.replace(MODEL_FILE, "")}/`;
  base.search = "";
  const locate = (file: string): string => new URL(file, base).href;
  return {
    remote: true,
    locate,
    query: search,
    async open(file, signal, span) {
      const url = Object.hasOwn(moved, file) ? (moved[file] as string) : locate(file) + search;
      for (let resolves = 0; ; resolves++) {
        const response = await request(url, { ...initFor(span), signal });
        const { ok, status, headers, body } = response;
        const stamp = headers.get("ETag") ?? headers.get("Last-Modified") ?? "";
        const partial = status === 206 || status === 416;
        const size = Number(partial ? headers.get("Content-Range")?.split("/")[1] : headers.get("Content-Length"));
        if (ok && body) return { body, partial, stamp, size };
        if (status === 416) return { body: new Blob().stream(), partial, stamp, size }; // The file ends before the span.
        const error = refusal(withoutQuery(url), response);
        if (!(error instanceof RedirectRefusedError) || resolves === RESOLVES) throw error;
      }
    },
    at: (path, own) => remoteFolder(locate(`${path}/`) + search, own),
  };
}

export const hubFolder = (repository: string, hubUrl = HUB_URL): Folder =>
  remoteFolder(hubUrl).at(`${repository}/resolve/main`);

/** The root of the hub that an address is on: the engine's own, or Hugging Face. */
export const hubOf = (url: string, hubUrl = HUB_URL): string | undefined =>
  [remoteFolder(hubUrl).locate(""), HUB_URL].find((hub) => url.startsWith(hub));

/** The address of a page on a hub, as people copy it, to that of the files it shows. Any other stays. */
export function filesBehind(url: string, hubUrl?: string): string {
  const hub = hubOf(url, hubUrl);
  const page = /^([^/]+\/[^/?#]+)(?:\/(?:tree|blob|raw)\/([^?#]+)|\/?)(\?[^#]*)?(?:#.*)?$/;
  const [, repository, path = "main", query = ""] = (hub && url.slice(hub.length).match(page)) || [];
  return repository ? `${hub}${repository}/resolve/${path}${query}` : url;
}
