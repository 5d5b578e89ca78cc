import { html, LitElement, nothing, type TemplateResult } from "lit";
import type { CatalogEntry, Preview } from "../../index.ts";
import { Activity, fileSize } from "../parts/activity.ts";
import { orderTiles, type Tiles, undecidedTiles } from "../parts/tiles.ts";
import type { Studio } from "./studio.ts";

/** A part of the page. It takes the page's styles, and renders again whenever the studio's state changes. */
export class Panel extends LitElement {
  declare studio: Studio;
  protected readonly activity = new Activity(this);
  protected readonly refresh = (): void => this.requestUpdate();

  override createRenderRoot(): HTMLElement {
    return this;
  }

  override connectedCallback(): void {
    super.connectedCallback();
    this.studio.addEventListener("change", this.refresh);
  }

  override disconnectedCallback(): void {
    super.disconnectedCallback();
    this.studio.removeEventListener("change", this.refresh);
  }

  /** What a loader needs to show its progress here, and to be stopped. */
  protected loading(signal: AbortSignal) {
    return { signal, onProgress: this.activity.onDownload };
  }

  /** What lies over one picture of a preview. Its `order` is known once the run has ended. */
  protected tiles(preview: Preview | undefined, image: number, order?: Uint32Array[]): Tiles {
    const own = this.studio.showsOrder && preview?.step === preview?.steps ? order?.[image] : undefined;
    return own && preview ? orderTiles(own, preview) : undecidedTiles(preview, image);
  }

  protected orderSwitch(): TemplateResult {
    const { studio } = this;
    return html`<label class="check">
      <input type="checkbox" .checked=${studio.showsOrder} @change=${() => studio.update({ showsOrder: !studio.showsOrder })} />
      <span>Show fill order</span>
    </label>`;
  }
}

function picker(label: string, accept: string | undefined, onPick: (files: [File, ...File[]]) => void): TemplateResult {
  const pick = ({ target }: Event): void => {
    const input = target as HTMLInputElement;
    const [first, ...rest] = input.files ?? [];
    if (first) onPick([first, ...rest]);
    input.value = ""; // So that picking the same file again counts.
  };
  return html`<label class="button">${label}<input class="unseen" type="file" accept=${accept ?? nothing} ?webkitdirectory=${!accept} @change=${pick} /></label>`;
}

export const filePicker = (label: string, accept: string, onPick: (file: File) => void): TemplateResult =>
  picker(label, accept, ([file]) => onPick(file));

export const folderPicker = (label: string, onPick: (files: File[]) => void): TemplateResult =>
  picker(label, undefined, onPick);

export const seconds = (since: number): string => `${((performance.now() - since) / 1000).toFixed(2)} s`;

/** Checkboxes, with sizes, since ticking one may start a download. */
export function methodPicker(
  legend: string,
  all: CatalogEntry[],
  chosen: CatalogEntry[],
  onChange: (chosen: CatalogEntry[]) => void,
): TemplateResult {
  const toggle = (toggled: CatalogEntry): void =>
    onChange(all.filter((entry) => chosen.includes(entry) !== (entry === toggled)));
  return html`<fieldset><legend>${legend}</legend>${all.map(
    (entry) => html`<label class="check">
      <input type="checkbox" .checked=${chosen.includes(entry)} @change=${() => toggle(entry)} />
      <span>${entry.title} <small>${fileSize(entry.bytes + (entry.encoder?.bytes ?? 0))}</small></span>
    </label>`,
  )}</fieldset>`;
}
