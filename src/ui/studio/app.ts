import { html, nothing, type TemplateResult } from "lit";
import { title } from "../parts/controls.ts";
import { settingsInPng } from "./files/png.ts";
import { isTokenFile } from "./files/tokens.ts";
import { Panel } from "./panel.ts";
import { VIEWS, type ViewName } from "./studio.ts";

/** The page's frame. Views stay in the document while hidden, so that they keep their state. */
export class App extends Panel {
  /** Takes a dropped or pasted file to the view that it is for. */
  async open(file: File): Promise<void> {
    const { studio } = this;
    const settings = await settingsInPng(file);
    if (settings) studio.restore(settings);
    const stays = studio.view === "edit" && !(await isTokenFile(file));
    if (settings && !stays && studio.view !== "tokenize") return studio.update({ view: "generate" });
    const view = stays ? "edit" : "tokenize";
    studio.update({ view, inputs: { ...studio.inputs, [view]: file } });
  }

  #tab(view: ViewName): TemplateResult {
    const go = (event: MouseEvent): void => {
      if (event.ctrlKey || event.metaKey || event.shiftKey) return;
      event.preventDefault();
      this.studio.update({ view });
    };
    return html`<a href="#${view}" aria-current=${view === this.studio.view ? "page" : nothing} @click=${go}>${title(view)}</a>`;
  }

  override render(): TemplateResult {
    const { studio } = this;
    const { view, notice, engine } = studio;
    return html`
      <nav aria-label="Views">${VIEWS.map((name) => this.#tab(name))}</nav>
      ${notice ? html`<p class="error" role="alert">${notice}</p>` : nothing}
      <smalti-generate-view class="view" .studio=${studio} ?hidden=${view !== "generate"}></smalti-generate-view>
      <smalti-edit-view class="view" .studio=${studio} ?hidden=${view !== "edit"}></smalti-edit-view>
      <smalti-tokenize-view class="view" .studio=${studio} ?hidden=${view !== "tokenize"}></smalti-tokenize-view>
      <smalti-compare-view class="view" .studio=${studio} ?hidden=${view !== "compare"}></smalti-compare-view>
      <smalti-gallery .studio=${studio}></smalti-gallery>
      <smalti-other-models .studio=${studio}></smalti-other-models>
      <smalti-storage .studio=${studio}></smalti-storage>
      <p class="hint">
        Running on ${engine.device.adapter}.
        ${engine.device.software ? "That is a software adapter, which runs on the CPU, so pictures take seconds." : nothing}
        ${engine.device.profile === "plain" ? "Its driver failed a self-test, so slower kernels are in use." : nothing}
      </p>
    `;
  }
}
