/** Opens a model that the studio does not ship. Its size and licence come first, and only then its weights. */
import { html, nothing, type TemplateResult } from "lit";
import type { CatalogEntry, Inspection, Quantization } from "../../../index.ts";
import { fileSize } from "../../parts/activity.ts";
import { select, textField } from "../../parts/controls.ts";
import { folderPicker, Panel } from "../panel.ts";

const ADDRESS = {
  label: "Repository or URL",
  help: "Such as stabilityai/sd-turbo, or the address of a Smalti or diffusers model folder.",
  maxLength: 2048,
};
const PRECISIONS: [Quantization | "", string][] = [
  ["", "As published"],
  ["int8", "8 bits"],
  ["int4", "4 bits"],
];
const PIXEL_RANGES: [string, string][] = [
  ["0", "0 to 1, as in aMUSEd"],
  ["-1", "−1 to 1, as in latent diffusion"],
];

const UNCHECKED =
  "This model comes with a safety checker, which is neither downloaded nor run. Nothing filters its pictures.";

interface Offer extends Inspection {
  source: string | File[];
  name: string;
  quantize?: Quantization;
}

const licenceOf = (license: string): string => (license === "NOASSERTION" ? "not stated" : license);

/** It goes into links and saved pictures, so it lacks the address's query, which may be a signature. */
const nameOf = (source: Offer["source"]): string =>
  typeof source === "string"
    ? source.replace(/[?#].*/s, "")
    : source[0]?.webkitRelativePath.split("/")[0] || "Chosen folder";

export class OtherModels extends Panel {
  #address = "";
  #offer?: Offer;
  #quickPreviews = false;

  #inspect(source: Offer["source"], quantize?: Quantization): void {
    const { engine } = this.studio;
    this.#offer = undefined;
    void this.activity.run(async (signal) => {
      const found = await engine.inspect(source, { quantize, signal }).catch((error: { code?: string }) => {
        // What is too large for this GPU may fit with fewer bits. That run replaces this one.
        if (error.code === "LIMIT_EXCEEDED" && quantize !== "int4") this.#inspect(source, quantize ? "int4" : "int8");
        throw error;
      });
      this.#offer = { ...found, source, name: nameOf(source), quantize };
      return "";
    });
  }

  #open({ source, name, kind, quantize, bytes, published, license, previews, pixelRange }: Offer): void {
    const { studio } = this;
    void this.activity.run(async (signal) => {
      const options = { quantize, pixelRange, ...this.loading(signal) };
      const model = await (kind === "generator"
        ? studio.engine.loadGenerator(source, { ...options, previews: this.#quickPreviews ? previews : undefined })
        : studio.engine.loadTokenizer(source, options));
      const summary = `${published ? "A published checkpoint" : "A Smalti model"}. Its licence: ${licenceOf(license)}.`;
      this.#offer = undefined;
      scrollTo(0, 0);
      await studio.adopt({ id: `other:${name}`, folder: "", title: name, summary, bytes }, model);
      return "";
    });
  }

  #checkpointControls(offer: Offer): TemplateResult {
    const { source, quantize, previews, pixelRange, skipped } = offer;
    const choosePixels = (darkest: string): void => {
      offer.pixelRange = [darkest === "0" ? 0 : -1, 1];
    };
    const toggle = (): void => {
      this.#quickPreviews = !this.#quickPreviews;
    };
    return html`
      <p class="hint">Of the published weights, only those of google/ddpm-cifar10-32 have been tried. Other models were checked against diffusers with random weights.</p>
      ${skipped?.includes("safety_checker") ? html`<p class="hint">${UNCHECKED}</p>` : nothing}
      ${pixelRange ? select("Pixels", `${pixelRange[0]}`, PIXEL_RANGES, choosePixels) : nothing}
      ${select("Weights", quantize ?? "", PRECISIONS, (value) => this.#inspect(source, (value as Quantization) || undefined))}
      ${
        previews
          ? html`<label class="check"><input type="checkbox" .checked=${this.#quickPreviews} @change=${toggle} /><span>Also download ${previews}, to draw the previews</span></label>`
          : nothing
      }`;
  }

  #card(offer: Offer): TemplateResult {
    const local = typeof offer.source !== "string";
    return html`<article class="card">
      <h2>${offer.id}</h2>
      <dl>
        <div><dt>${local ? "Size" : "Download"}</dt><dd>${fileSize(offer.bytes)}</dd></div>
        <div><dt>On the GPU</dt><dd>${fileSize(offer.gpuBytes)}</dd></div>
        <div><dt>Licence</dt><dd>${licenceOf(offer.license)}</dd></div>
      </dl>
      ${offer.published ? this.#checkpointControls(offer) : nothing}
      <button type="button" class="primary" ?disabled=${this.activity.busy} @click=${() => this.#open(offer)}>${local ? "Open" : "Download and open"}</button>
    </article>`;
  }

  #row({ id, title }: CatalogEntry): TemplateResult {
    return html`<p>${title} is open. <button type="button" aria-label="Close ${title}" @click=${() => this.studio.close(id)}>Close</button></p>`;
  }

  override render(): TemplateResult {
    const { generators, tokenizers } = this.studio.opened;
    const type = (address: string): void => {
      this.#address = address.trim();
    };
    const check = (event: Event): void => {
      event.preventDefault();
      if (this.#address) this.#inspect(this.#address);
    };
    return html`<details>
      <summary>Other models</summary>
      <form class="opener" @submit=${check}>
        ${textField("address", ADDRESS, this.#address, type)}
        <div class="actions"><button>Check</button>${folderPicker("Choose a folder", (files) => this.#inspect(files))}</div>
        ${this.#offer ? this.#card(this.#offer) : nothing}${this.activity.render()}
        ${[...generators, ...tokenizers].map((entry) => this.#row(entry))}
      </form>
    </details>`;
  }
}
