/** Denoising one of the gallery's pictures, or finding those most like it. */
import { html, nothing, type TemplateResult } from "lit";
import type { Tokenizer, Tool } from "../../../index.ts";
import { numberField } from "../../parts/controls.ts";
import { canvas } from "../../parts/picture.ts";
import type { GalleryRecord } from "../files/gallery.ts";
import { Panel } from "../panel.ts";

export interface Asked {
  tool: Tool;
  kept: GalleryRecord;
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

const imageOf = ({ pixels, width }: GalleryRecord): ImageData => new ImageData(pixels, width);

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
    const { tool, kept } = this.asked;
    void this.activity.run(async (signal) => {
      const entry = this.studio.engine.catalog.tokenizers.find(({ tools }) => tools?.includes(tool));
      const tokenizer = await this.studio.tokenizer(entry?.id ?? "", this.loading(signal));
      this.#shown = await (tool === "denoise" ? this.#denoised : this.#similar).call(this, tokenizer, kept, signal);
      return this.#shown.length > 1
        ? `Computed by ${entry?.title} on this device.`
        : "The gallery has no other picture.";
    });
  }

  async #denoised(tokenizer: Tokenizer, kept: GalleryRecord, signal: AbortSignal): Promise<Shown> {
    const options = { sigma: this.#sigma, addNoise: true, signal };
    const { original, noisy, denoised } = await tokenizer.denoise(imageOf(kept), options);
    return Object.entries({ Original: original, Noised: noisy, Denoised: denoised });
  }

  async #similar(tokenizer: Tokenizer, kept: GalleryRecord, signal: AbortSignal): Promise<Shown> {
    const others = this.studio.gallery.filter(({ id }) => id !== kept.id).map(imageOf);
    const matches = (await tokenizer.findSimilar(imageOf(kept), others, { signal })).slice(0, MATCHES);
    return [
      ["This picture", imageOf(kept)],
      ...matches.map(({ index, similarity }): Shown[number] => [
        `Similarity ${similarity.toFixed(2)}`,
        others[index] as ImageData,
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
      <h3 tabindex="-1">${denoising ? "Denoise" : "Most similar"}</h3>
      <div class="panes">${this.#shown.map(
        ([caption, image]) =>
          html`<figure><div class="pane">${canvas(image, caption)}</div><figcaption>${caption}</figcaption></figure>`,
      )}</div>
      ${denoising ? numberField("sigma", NOISE, this.#sigma, set) : nothing}${this.activity.render()}
      <button type="button" @click=${close}>Close</button>
    </article>`;
  }
}
