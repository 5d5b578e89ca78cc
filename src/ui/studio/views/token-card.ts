/** What one tokenizer made of a picture, with its controls. */
import { html, nothing, type TemplateResult } from "lit";
import { guard } from "lit/directives/guard.js";
import type { CatalogEntry, Code, OptionSpec, Options, Tokenizer } from "../../../index.ts";
import { optionControls } from "../../parts/options.ts";
import { canvas } from "../../parts/picture.ts";
import { saveFile } from "../files/save.ts";
import { writeTokenFile } from "../files/tokens.ts";
import { filePicker } from "../panel.ts";
import { errorMap, tokenMap } from "./maps.ts";
import { type Rate, rateCurve } from "./rates.ts";

export interface Result {
  entry: CatalogEntry;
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
  options: Options;
  onOptions(options: Options): void;
  /** Replaces the code with what `edit` gives, and then says that it is `done`. */
  onEdit(edit: () => Promise<Code>, done: string): void;
}

function panes({ original, code, reconstruction }: Result): TemplateResult {
  const own = { Tokens: tokenMap(code), Reconstruction: reconstruction };
  const images = original ? { Original: original, ...own, Error: errorMap(original, reconstruction) } : own;
  const grout = `--columns: ${code.columns}; --rows: ${code.rows}`; // As a property, since the site's policy forbids the attribute.
  return html`<div class="panes">${Object.entries(images).map(
    ([caption, image]) => html`<figure>
      <div class=${caption === "Tokens" && code.columns <= 32 ? "pane tiles" : "pane"} .style=${grout}>${canvas(image, caption)}</div>
      <figcaption>${caption}</figcaption>
    </figure>`,
  )}</div>`;
}

function correctionTools({ tokenizer, code }: Result, { onEdit }: Controls): TemplateResult {
  const take = (picture: File): void =>
    onEdit(
      async () => tokenizer.moveCorrection(await tokenizer.encode(picture), code),
      "Drawn with the other picture's correction.",
    );
  return html`<button type="button" @click=${() => onEdit(() => tokenizer.vary(code), "Drawn with a new mask.")}>New mask</button>
    ${filePicker("Take the correction of…", "image/*", take)}`;
}

export function tokenCard(result: Result, controls: Controls): TemplateResult {
  const { entry, tokenizer, code, psnr, specs, rates = [] } = result;
  const { width, height, columns, rows, channels, depth = channels, bits } = code;
  const save = (): void => saveFile(writeTokenFile({ tokenizer: entry.id, code }), `${entry.id}.tokens.json`);
  return html`<article class="card">
    <h2>${entry.title}</h2>
    ${guard([code], () => panes(result))}
    <dl>
      <div><dt>Pixels</dt><dd>${width} × ${height}</dd></div>
      <div><dt>Tokens</dt><dd>${columns} × ${rows}${depth ? ` × ${depth}` : ""}</dd></div>
      <div><dt>Size</dt><dd>${bits.toLocaleString("en")} bits</dd></div>
      ${psnr === undefined ? nothing : html`<div><dt>PSNR</dt><dd>${psnr.toFixed(1)} dB</dd></div>`}
    </dl>
    ${rateCurve(rates, bits)}
    ${Object.keys(specs).length ? html`<div class="fields">${optionControls(specs, controls.options, controls.onOptions)}</div>` : nothing}
    <div class="actions">
      <button type="button" @click=${save}>Save tokens</button>
      ${tokenizer.tools.includes("correction") ? correctionTools(result, controls) : nothing}
    </div>
  </article>`;
}
