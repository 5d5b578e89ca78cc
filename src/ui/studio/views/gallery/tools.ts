/** Denoising one of the gallery's pictures, or finding those most like it. */
import { html, nothing, type TemplateResult } from "lit";
import type { Tokenizer, Tool } from "../../../../index.ts";
import { numberField } from "../../../parts/controls.ts";
import { canvas } from "../../../parts/picture.ts";
import { fromPng, pngBlob } from "../../files/png.ts";
import { Panel } from "../../panel.ts";
import type { Entry } from "../../storage/gallery.ts";

export interface Asked {
  tool: Tool;
  entry: Entry;
}

type Shown = [caption: string, image: ImageData][];

const MATCHES = 3;
const NOISE = {
  label: "Noise to add",
  type: "number",
  min: 0,
  max: 1.4,
  help: "The network sees only each square's main components, with this much noise in them.",
} as const;

export class GalleryTools extends Panel {
  static override properties = { asked: {} };
  declare asked: Asked;
  #answered?: Asked;
  #shown: Shown = [];
  #sigma = 0.3;

  override willUpdate(): void {
    if (this.asked === this.#answered) return;
    this.#answered = this.asked;
    this.#shown = [];
    this.#run();
    void this.updateComplete.then(() => this.querySelector("h3")?.focus());
  }

  #run(): void {
    const { tool, entry } = this.asked;
    void this.activity.run(async (signal) => {
      const model = this.studio.engine.catalog.tokenizers.find(({ tools }) => tools?.includes(tool));
      const tokenizer = await this.studio.models.tokenizer(model?.id ?? "", this.loading(signal));
      this.#shown = await (tool === "denoise" ? this.#denoised : this.#similar).call(this, tokenizer, entry, signal);
      this.refresh();
      void this.updateComplete.then(() => this.scrollIntoView({ block: "nearest" }));
      return this.#shown.length > 1
        ? `Computed by ${model?.title} on this device.`
        : "The gallery has no other picture.";
    });
  }

  async #denoised(tokenizer: Tokenizer, entry: Entry, signal: AbortSignal): Promise<Shown> {
    const options = { sigma: this.#sigma, addNoise: true, signal };
    const { original, noisy, denoised } = await tokenizer.denoise(fromPng(entry.thumbnail), options);
    return Object.entries({ Original: original, Noised: noisy, Denoised: denoised });
  }

  /** A page of thumbnails at a time, of which only the best are held on to. */
  async #similar(tokenizer: Tokenizer, entry: Entry, signal: AbortSignal): Promise<Shown> {
    let best: { other: Entry; similarity: number }[] = [];
    for await (const page of this.studio.gallery.pages()) {
      const others = page.filter(({ id }) => id !== entry.id);
      const candidates = others.map(({ thumbnail }) => pngBlob(thumbnail));
      const matches = await tokenizer.findSimilar(pngBlob(entry.thumbnail), candidates, { signal });
      const found = matches.map(({ index, similarity }) => ({ other: others[index] as Entry, similarity }));
      best = [...best, ...found].sort((a, b) => b.similarity - a.similarity).slice(0, MATCHES);
    }
    return [
      ["This picture", fromPng(entry.thumbnail)],
      ...best.map(({ other, similarity }): Shown[number] => [
        `Similarity ${similarity.toFixed(2)}`,
        fromPng(other.thumbnail),
      ]),
    ];
  }

  override render(): TemplateResult {
    const denoising = this.asked.tool === "denoise";
    const set = (sigma: number): void => {
      this.#sigma = sigma;
      this.#run();
    };
    const close = (): void => {
      this.activity.stop();
      this.dispatchEvent(new Event("close"));
    };
    return html`<article class="card">
      <h3 tabindex="-1" data-home>${denoising ? "Denoise" : "Most similar"}</h3>
      <div class="panes">${this.#shown.map(
        ([caption, image]) =>
          html`<figure><div class="pane">${canvas(image, caption)}</div><figcaption>${caption}</figcaption></figure>`,
      )}</div>
      ${denoising ? numberField("sigma", NOISE, this.#sigma, set) : nothing}${this.activity.render()}
      <button type="button" @click=${close}>Close</button>
    </article>`;
  }
}
