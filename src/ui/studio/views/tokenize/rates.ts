/** Quality against bits, for a tokenizer that decodes at several depths. */
import { html, nothing, svg, type TemplateResult } from "lit";
import type { EncodeOptions, Picture, Tokenizer } from "../../../../index.ts";

export interface Rate {
  bits: number;
  psnr: number;
}

/** One per depth. Other tokenizers have none. */
export async function ratesOf(tokenizer: Tokenizer, picture: Picture, options: EncodeOptions): Promise<Rate[]> {
  const rates: Rate[] = [];
  while (tokenizer.options.depth && rates.length < (tokenizer.depth ?? 0)) {
    const { code, psnr } = await tokenizer.roundTrip(picture, { ...options, depth: rates.length + 1 });
    rates.push({ bits: code.bits, psnr });
  }
  return rates;
}

const LEFT = 56;
const RIGHT = 292;
const TOP = 10;
const BOTTOM = 80;

export function rateCurve(all: Rate[], chosenBits: number): TemplateResult | typeof nothing {
  const rates = all.filter(({ psnr }) => Number.isFinite(psnr));
  const first = rates[0];
  const last = rates.at(-1);
  const decibels = rates.map(({ psnr }) => psnr);
  if (!first || !last || first === last) return nothing;
  const low = Math.min(...decibels);
  const high = Math.max(...decibels);
  const x = ({ bits }: Rate): number => LEFT + ((RIGHT - LEFT) * (bits - first.bits)) / (last.bits - first.bits);
  const y = ({ psnr }: Rate): number => BOTTOM - ((BOTTOM - TOP) * (psnr - low)) / (high - low || 1);
  const size = (bits: number) => `${bits.toLocaleString("en")} bits`;
  const quality = (dB: number) => `${dB.toFixed(1)} dB`;
  const described = rates.map(({ bits, psnr }) => `${quality(psnr)} at ${size(bits)}`).join(", ");
  const dot = (rate: Rate, chosen = rate.bits === chosenBits) =>
    svg`<circle class=${chosen ? "chosen" : ""} cx=${x(rate)} cy=${y(rate)} r=${chosen ? 6 : 2.5} />`;
  return html`<svg class="rates" viewBox="0 0 300 104" role="img" aria-label="Quality against size: ${described}">
    <polyline points=${rates.map((rate) => `${x(rate)},${y(rate)}`).join(" ")} />
    ${rates.map((rate) => dot(rate))}
    <text x="0" y=${TOP + 4}>${quality(high)}</text>
    <text x="0" y=${BOTTOM + 4}>${quality(low)}</text>
    <text x=${LEFT - 6} y="101">${size(first.bits)}</text>
    <text x=${RIGHT + 6} y="101" text-anchor="end">${size(last.bits)}</text>
  </svg>`;
}
