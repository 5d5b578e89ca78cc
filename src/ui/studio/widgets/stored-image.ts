import { html, type TemplateResult } from "lit";
import { AsyncDirective, directive } from "lit/async-directive.js";
import { pngBlob } from "../files/png.ts";

type Bytes = Uint8Array<ArrayBuffer>;

/** An address for a PNG, which lasts for as long as it is rendered. */
class ObjectUrl extends AsyncDirective {
  #key?: string;
  #url = "";

  render(png: Bytes, key: string): string {
    if (key !== this.#key) {
      this.disconnected();
      this.#key = key;
      this.#url = URL.createObjectURL(pngBlob(png));
    }
    return this.#url;
  }

  override disconnected(): void {
    URL.revokeObjectURL(this.#url);
    this.#key = undefined;
  }
}

const objectUrl = directive(ObjectUrl);

/** `key` stands for the PNG's contents. Without a label it is decoration. */
export const storedImage = (png: Bytes, key: string, label = ""): TemplateResult =>
  html`<img src=${objectUrl(png, key)} alt=${label} decoding="async" draggable="false" />`;
