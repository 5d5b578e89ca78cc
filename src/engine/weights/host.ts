/** A folder on a web server, and what that server's failures mean. */
import { messageOf, SmaltiError } from "../../contract/errors.ts";
import { type Folder, NotFoundError, type Span } from "./folder.ts";

const HUB_URL = "https://huggingface.co/";

/** A fault that may not recur. The host may have said for how many seconds to stay away. */
export class TransientError extends SmaltiError {
  readonly seconds: number;

  constructor(message: string, seconds = 0) {
    super("DOWNLOAD_FAILED", message);
    this.seconds = seconds;
  }
}

export const unreachable = (url: string, cause: unknown): TransientError =>
  new TransientError(`Could not download ${url} (${messageOf(cause)}). Check the connection, and try again.`);

function refusal(url: string, { status, headers }: Response): SmaltiError {
  const answer = `${url} answered with HTTP ${status}.`;
  if (status === 408 || status === 429 || status >= 500) {
    // The Hub's rate limiter gives its wait as "t=".
    const seconds = Number(headers.get("Retry-After") ?? headers.get("RateLimit")?.match(/\bt=(\d+)/)?.[1]) || 0;
    return new TransientError(`${answer} Try again ${seconds ? `in ${seconds} seconds` : "later"}.`, seconds);
  }
  const signIn = "sign in there, download it, and open that folder";
  if (headers.get("X-Error-Code") === "GatedRepo")
    return new SmaltiError("DOWNLOAD_FAILED", `${answer} The model is gated: ${signIn}.`);
  // The Hub answers 401 for a repository that does not exist, and S3 403 for a file.
  const cure =
    status === 401 ? `Check the name. If the model is private, ${signIn}.` : "Check weightsUrl, or the model's URL.";
  return new NotFoundError("DOWNLOAD_FAILED", `${answer} ${cure}`);
}

/** Browsers hide why a request failed. If the host answers one that CORS does not guard, that is why. */
async function request(url: string, init: RequestInit): Promise<Response> {
  try {
    return await fetch(url, init);
  } catch (cause) {
    const answers = (): Promise<unknown> =>
      fetch(url, { method: "HEAD", mode: "no-cors", cache: "no-store", signal: init.signal }).catch(() => false);
    if (new URL(url).origin === globalThis.origin || !(await answers())) throw unreachable(url, cause);
  }
  return fetch(url, init).catch(() => {
    // Many hosts leave the header off a 404, so the file may just be missing.
    const cure = 'Check the URL, and have its host send the CORS header "Access-Control-Allow-Origin".';
    throw new NotFoundError("DOWNLOAD_FAILED", `${url} may not be read from this page. ${cure}`);
  });
}

/** Never from the HTTP cache unchecked, because a stale copy would not match a new manifest. */
function initFor(span?: Span): RequestInit {
  if (!span) return { cache: "no-cache" };
  const [from, to] = span;
  return { cache: "no-store", headers: { Range: `bytes=${from}-${to === undefined ? "" : to - 1}` } };
}

/** `moved` gives the addresses of files that a bundler has put elsewhere. */
export function remoteFolder(address: string, moved: Record<string, string> = {}): Folder {
  const base = new URL(address);
  base.pathname = base.pathname.replace(/\/((manifest|model_index|config)\.json)?$/, "").concat("/");
  const locate = (file: string): string => new URL(file, base).href;
  return {
    remote: true,
    locate,
    async open(file, signal, span) {
      const url = Object.hasOwn(moved, file) ? (moved[file] as string) : locate(file);
      const response = await request(url, { ...initFor(span), signal });
      const { ok, status, headers, body } = response;
      const stamp = headers.get("ETag") ?? headers.get("Last-Modified") ?? "";
      if (ok && body) return { body, partial: status === 206, stamp };
      if (status === 416) return { body: new Blob().stream(), partial: true, stamp }; // The file ends before the span.
      throw refusal(url, response);
    },
    at: (path) => remoteFolder(locate(path)),
  };
}

export const hubFolder = (repository: string, hubUrl = HUB_URL): Folder =>
  remoteFolder(hubUrl).at(`${repository}/resolve/main`);

/** The address of a page on the Hub, as people copy it, to that of the files it shows. Any other stays. */
export function filesBehind(url: string, hubUrl = HUB_URL): string {
  const hub = remoteFolder(hubUrl).locate("");
  const page = /^([^/]+\/[^/?#]+)(?:\/(?:tree|blob)\/([^?#]+)|\/?)(?:[?#].*)?$/;
  const [, repository, path = "main"] = (url.startsWith(hub) && url.slice(hub.length).match(page)) || [];
  return repository ? `${hub}${repository}/resolve/${path}` : url;
}
