/** What one tokenizer made of a picture, with its controls. */
import { html, nothing, type TemplateResult } from "lit";
import { guard } from "lit/directives/guard.js";
import type { Code, OptionSpec, Options, Tokenizer } from "../../../../index.ts";
import { canvas } from "../../../parts/picture.ts";
import { saveFile } from "../../files/save.ts";
import { writeTokenFile } from "../../files/tokens.ts";
import { button, filePicker } from "../../widgets/buttons.ts";
import { optionControls } from "../../widgets/options.ts";
import { errorMap, WHITE_HOT } from "./maps.ts";
import { type Rate, rateCurve } from "./rates.ts";

const BITS_PER_PIXEL = 24;

export interface Result {
  id: string;
  tokenizer: Tokenizer;
  code: Code;
  reconstruction: ImageData;
  /** The options that apply to it. */
  specs: Record<string, OptionSpec>;
  /** Saved tokens have none of these. */
  original?: ImageData;
  psnr?: number;
  rates?: Rate[];
}

interface Controls {
  title: string;
  options: Options;
  onOptions(options: Options): void;
  onSavePicture(): void;
  /** Replaces the code with what `edit` gives, and then says that it is `done`. */
  onEdit(edit: () => Promise<Code>, done: string): void;
}

const pane = (caption: string, image: ImageData, legend: unknown = nothing): TemplateResult => html`<figure>
  <div class="pane">${canvas(image, caption)}</div>
  <figcaption><strong>${caption}</strong>${legend}</figcaption>
</figure>`;

const HEAT_SCALE = html`<span class="heat">0 <i></i> ${WHITE_HOT} levels</span>`;

const panes = ({ original, code, reconstruction }: Result): TemplateResult => html`<div class="panes">
  ${original ? pane("Original", original) : nothing}
  <smalti-token-map .code=${code}></smalti-token-map>
  ${pane("Reconstruction", reconstruction)}
  ${original ? pane("Error", errorMap(original, reconstruction), HEAT_SCALE) : nothing}
</div>`;

/** Against the picture's own pixels. Continuous tokens may take more. */
function compression({ width, height, bits }: Code): string {
  const ratio = (BITS_PER_PIXEL * width * height) / bits;
  return `${ratio.toLocaleString("en", { maximumSignificantDigits: 3 })} : 1`;
}

function correctionTools({ tokenizer, code }: Result, { onEdit }: Controls): TemplateResult {
  const take = (picture: File): void =>
    onEdit(
      async () => tokenizer.moveCorrection(await tokenizer.encode(picture), code),
      "Drawn with the other picture's correction.",
    );
  return html`${button("New mask", () => onEdit(() => tokenizer.vary(code), "Drawn with a new mask."))}
    ${filePicker("Take the correction of…", "image/*", take)}`;
}

export function tokenCard(result: Result, controls: Controls): TemplateResult {
  const { id, tokenizer, code, psnr, specs, rates = [] } = result;
  const { width, height, columns, rows, channels, depth = channels, bits } = code;
  const save = (): void => saveFile(writeTokenFile({ tokenizer: id, code }), `${id}.tokens.json`);
  return html`<article class="card">
    <h2>${controls.title}</h2>
    ${guard([result], () => panes(result))}
    <dl>
      <div><dt>Pixels</dt><dd>${width} × ${height}</dd></div>
      <div><dt>Tokens</dt><dd>${columns} × ${rows}${depth ? ` × ${depth}` : ""}</dd></div>
      <div><dt>Size</dt><dd>${bits.toLocaleString("en")} bits</dd></div>
      <div><dt>Compression</dt><dd>${compression(code)}</dd></div>
      ${psnr === undefined ? nothing : html`<div><dt>PSNR</dt><dd>${psnr.toFixed(1)} dB</dd></div>`}
    </dl>
    ${rateCurve(rates, bits)}
    ${Object.keys(specs).length ? html`<div class="fields">${optionControls(specs, controls.options, controls.onOptions)}</div>` : nothing}
    <div class="actions">
      ${button("Save tokens", save)}${button("Save reconstruction", controls.onSavePicture)}
      ${tokenizer.tools.includes("correction") ? correctionTools(result, controls) : nothing}
    </div>
  </article>`;
}
