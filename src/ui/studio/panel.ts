import { LitElement, type PropertyValues } from "lit";
import type { LoadOptions } from "../../index.ts";
import { Activity } from "../parts/activity.ts";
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

  /** If rendering takes away what had the focus, that goes to the first visible element with `data-home`. */
  override update(changed: PropertyValues): void {
    const focused = document.activeElement;
    const wasInside = this.contains(focused);
    super.update(changed);
    if (!wasInside || (this.contains(document.activeElement) && document.activeElement?.checkVisibility())) return;
    const homes = [...this.querySelectorAll<HTMLElement>("[data-home]")];
    homes.find((home) => home.checkVisibility())?.focus({ preventScroll: true });
  }

  /** What a loader needs to show its progress here, and to be stopped. */
  protected loading(signal: AbortSignal): LoadOptions {
    return { signal, onProgress: this.activity.onDownload };
  }
}

export const seconds = (since: number): string => `${((performance.now() - since) / 1000).toFixed(2)} s`;
