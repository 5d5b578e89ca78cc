import { html, nothing, type TemplateResult } from "lit";
import type { Download } from "../../models/download.ts";
import type { Studio } from "../../studio.ts";
import { button } from "../../widgets/buttons.ts";

/** A download's bytes, speed and time left. Its first button stays the same element, and so keeps the focus. */
export function downloadProgress(studio: Studio, download: Download): TemplateResult {
  const { id, state, fraction = 0, error } = download;
  const actions: Record<Download["state"], [text: string, action: () => void]> = {
    running: ["Pause", () => download.pause()],
    paused: ["Resume", () => void download.resume()],
    failed: ["Try again", () => void download.resume()],
    done: ["Use it", () => studio.chooseDownloaded(id)],
  };
  return html`<div class="download">
    <progress aria-label="Download of ${studio.models.title(id)}" value=${fraction}></progress>
    <p>${download.status}</p>
    ${error ? html`<p class="error" role="alert">${error.message}</p>` : nothing}
    <div class="actions">
      ${button(...actions[state], { home: true })}
      ${state === "running" ? nothing : button("Put aside", () => studio.downloads.dismiss(id))}
    </div>
  </div>`;
}
