import { Panel } from "./panel.ts";
import type { ViewName } from "./studio.ts";
import { commitTyping, isSubmit } from "./widgets/prompt.ts";

/** A view that answers keys from anywhere on the page, while it shows and the shelf does not. */
export abstract class View extends Panel {
  protected abstract readonly name: ViewName;

  /** Ctrl+Enter. What was being typed has been reported by then. */
  protected abstract submit(): void;

  protected onKey?(event: KeyboardEvent): void;

  override connectedCallback(): void {
    super.connectedCallback();
    addEventListener("keydown", this.#onKey);
  }

  override disconnectedCallback(): void {
    super.disconnectedCallback();
    removeEventListener("keydown", this.#onKey);
  }

  readonly #onKey = (event: KeyboardEvent): void => {
    const { view, shelf } = this.studio.state;
    if (view !== this.name || shelf) return;
    this.onKey?.(event);
    if (!isSubmit(event) || event.target instanceof HTMLAnchorElement) return; // On a link, that opens a tab.
    event.preventDefault();
    commitTyping(event);
    this.submit();
  };
}
