/** What every model's card says. */
import { html, type TemplateResult } from "lit";
import type { Fit } from "../../models/fit.ts";

export interface Facts {
  download: string;
  license?: string;
  fit: Fit;
  checked: string;
}

export const facts = ({ download, license = "…", fit, checked }: Facts): TemplateResult => html`<dl class="facts">
  <dt>Download</dt><dd>${download}</dd>
  <dt>Licence</dt><dd>${license === "NOASSERTION" ? "Not stated" : license}</dd>
  <dt>This device</dt><dd data-verdict=${fit.verdict}>${fit.text}</dd>
  <dt>Our checks</dt><dd>${checked}</dd>
</dl>`;
