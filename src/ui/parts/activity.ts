/** One cancellable piece of work at a time, with its progress and its failure as things to render. */
import { html, nothing, type ReactiveControllerHost, type TemplateResult } from "lit";
import type { LoadProgress, StepProgress } from "../../index.ts";

export const fileSize = (bytes: number): string =>
  bytes < 1e9 ? `${(bytes / 1e6).toFixed(1)} MB` : `${(bytes / 1e9).toFixed(2)} GB`;

type Host = Pick<ReactiveControllerHost, "requestUpdate">;

export class Activity {
  status = "";
  error?: Error;
  #fraction?: number;
  #controller?: AbortController;
  readonly #host: Host;

  constructor(host: Host) {
    this.#host = host;
  }

  get busy(): boolean {
    return this.#controller !== undefined;
  }

  /** Replaces any running work. What `work` returns becomes the status. Resolves with its error, if it fails. */
  async run(work: (signal: AbortSignal) => Promise<string>): Promise<Error | undefined> {
    this.#controller?.abort();
    const controller = new AbortController();
    this.#controller = controller;
    this.error = undefined;
    this.#report("Getting ready…");
    const outcome = await work(controller.signal).catch((error: unknown) =>
      error instanceof Error ? error : new Error(String(error)),
    );
    if (controller.signal.aborted) return undefined;
    this.#controller = undefined;
    this.error = typeof outcome === "string" ? undefined : outcome;
    this.#report(typeof outcome === "string" ? outcome : "");
    return this.error;
  }

  readonly stop = (): void => {
    if (!this.#controller) return;
    this.#controller.abort();
    this.#controller = undefined;
    this.#report("Stopped.");
  };

  readonly onDownload = ({ loaded, total, retryIn }: LoadProgress): void => {
    const share = `${fileSize(loaded)} of ${fileSize(total)}`;
    if (retryIn) this.#report(`Interrupted at ${share}. Trying again in ${Math.ceil(retryIn)} s.`, loaded / total);
    else if (loaded < total) this.#report(`Downloading ${share}`, loaded / total);
    else this.#report("Getting ready…");
  };

  readonly onStep = ({ step, steps, fraction }: StepProgress): void => {
    if (fraction === undefined) this.#report(`Step ${step} of ${steps}`, step / (steps || 1));
    else this.#report(step < steps ? `Step ${step + 1} of ${steps}` : "Decoding…", fraction);
  };

  render(): TemplateResult {
    const bar =
      this.#fraction === undefined
        ? html`<progress aria-label="Progress"></progress>`
        : html`<progress aria-label="Progress" value=${this.#fraction}></progress>`;
    return html`
      <div class="activity" part="activity">
        <p role="status" aria-busy=${this.busy}>${this.status}</p>
        ${this.busy ? html`${bar}<button type="button" part="button" @click=${this.stop}>Stop</button>` : nothing}
      </div>
      ${this.error ? html`<p class="error" part="error" role="alert">${this.error.message}</p>` : nothing}
    `;
  }

  #report(status: string, fraction?: number): void {
    this.status = status;
    this.#fraction = fraction;
    this.#host.requestUpdate();
  }
}
