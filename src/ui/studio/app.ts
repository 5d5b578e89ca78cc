import { html, nothing, type TemplateResult } from "lit";
import { title } from "../parts/controls.ts";
import { aboutDevice } from "./about-device.ts";
import { settingsInPng } from "./files/png.ts";
import { isTokenFile } from "./files/tokens.ts";
import { isWeightsFile } from "./files/weights.ts";
import { Panel } from "./panel.ts";
import { VIEWS, type ViewName } from "./studio.ts";
import { editInputOf } from "./views/edit/input.ts";
import { downloadProgress } from "./views/shelf/progress.ts";
import { button } from "./widgets/buttons.ts";

/** The page's frame. Views stay in the document while hidden, so that they keep their state. */
export class App extends Panel {
  /** Takes dropped or pasted files to the place that they are for. */
  async open(files: [File, ...File[]]): Promise<void> {
    const { studio } = this;
    const [file] = files;
    const { view } = studio.state;
    if (files.some(isWeightsFile)) return studio.offerFiles(files);
    if (view === "edit" && !(await isTokenFile(file)))
      return studio.update({ editInput: await editInputOf(file), shelf: undefined });
    const settings = view === "tokenize" ? undefined : await settingsInPng(file);
    if (settings) studio.restore(settings);
    else studio.update({ view: "tokenize", tokenizeInput: file, shelf: undefined });
  }

  #tab(view: ViewName): TemplateResult {
    const current = view === this.studio.state.view;
    const go = (event: MouseEvent): void => {
      if (event.ctrlKey || event.metaKey || event.shiftKey) return;
      event.preventDefault();
      this.studio.update({ view });
      scrollTo(0, 0);
    };
    return html`<a href="#${view}" aria-current=${current ? "page" : nothing} ?data-home=${current} @click=${go}>${title(view)}</a>`;
  }

  #messages(): TemplateResult {
    const { studio } = this;
    const { notice, toast, shelf } = studio.state;
    const dismiss = (): void => studio.update({ notice: "" });
    const downloads = (shelf ? [] : studio.downloads.all).map(
      (own) =>
        html`<div class="card"><strong>${studio.models.title(own.id)}</strong>${downloadProgress(studio, own)}</div>`,
    );
    return html`<div class="messages">
      ${downloads}
      ${notice ? html`<div class="card"><p class="error" role="alert">${notice}</p>${button("Dismiss", dismiss)}</div>` : nothing}
      <p class="toast" aria-live="polite">${toast}</p>
    </div>`;
  }

  override render(): TemplateResult {
    const { studio } = this;
    const { view } = studio.state;
    return html`
      <nav aria-label="Views">${VIEWS.map((name) => this.#tab(name))}</nav>
      <button type="button" class="models" aria-haspopup="dialog" @click=${() => studio.update({ shelf: {} })}>Models</button>
      <smalti-generate-view class="view" .studio=${studio} ?hidden=${view !== "generate"}></smalti-generate-view>
      <smalti-edit-view class="view" .studio=${studio} ?hidden=${view !== "edit"}></smalti-edit-view>
      <smalti-compare-view class="view" .studio=${studio} ?hidden=${view !== "compare"}></smalti-compare-view>
      <smalti-tokenize-view class="view" .studio=${studio} ?hidden=${view !== "tokenize"}></smalti-tokenize-view>
      <smalti-gallery-view class="view" .studio=${studio} ?hidden=${view !== "gallery"}></smalti-gallery-view>
      <smalti-shelf .studio=${studio}></smalti-shelf>
      ${this.#messages()}
      <p class="hint device">${aboutDevice(studio.engine.device)}</p>
    `;
  }
}
