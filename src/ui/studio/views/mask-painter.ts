import { html, LitElement, type TemplateResult } from "lit";
import { canvas, frameStyle } from "../../parts/picture.ts";

/** From 0 to 1 across the picture. */
type Point = [x: number, y: number];

const KEYS: Record<string, Point> = { ArrowLeft: [-1, 0], ArrowRight: [1, 0], ArrowUp: [0, -1], ArrowDown: [0, 1] };
const KEY_STEP = 1 / 16;

/** A copy of the mask, white along a line with round ends. The radius is a share of the width. */
function withLine(mask: ImageData, [x0, y0]: Point, [x1, y1]: Point, radius: number): ImageData {
  const painted = new ImageData(mask.data.slice(), mask.width);
  const aspect = mask.height / mask.width;
  const dx = x1 - x0;
  const dy = aspect * (y1 - y0);
  for (let i = 0; i < mask.width * mask.height; i++) {
    const x = ((i % mask.width) + 0.5) / mask.width - x0;
    const y = aspect * ((Math.floor(i / mask.width) + 0.5) / mask.height - y0);
    const along = Math.min(1, Math.max(0, (x * dx + y * dy) / (dx * dx + dy * dy || 1)));
    if (Math.hypot(x - along * dx, y - along * dy) <= radius) painted.data.fill(255, 4 * i, 4 * i + 4);
  }
  return painted;
}

/** Paints a mask over a picture by pointer or keyboard. It owns neither: it reports each new mask. */
export class MaskPainter extends LitElement {
  static override properties = { image: {}, mask: {}, radius: {} };
  declare image: ImageData;
  declare mask: ImageData;
  declare radius: number;
  declare onPaint: (mask: ImageData, startsStroke: boolean) => void;
  #cursor: Point = [0.5, 0.5];

  override createRenderRoot(): HTMLElement {
    return this;
  }

  #moveTo(point: Point, paints: boolean, startsStroke: boolean): void {
    if (paints) {
      this.mask = withLine(this.mask, this.#cursor, point, this.radius);
      this.onPaint(this.mask, startsStroke);
    }
    this.#cursor = point;
    this.requestUpdate();
  }

  #onPointer(event: PointerEvent): void {
    const surface = event.currentTarget as HTMLElement;
    const { left, top, width, height } = surface.getBoundingClientRect();
    const point: Point = [(event.clientX - left) / width, (event.clientY - top) / height];
    const starts = event.type === "pointerdown" && event.button === 0;
    if (starts) {
      surface.setPointerCapture(event.pointerId);
      this.#cursor = point;
    }
    this.#moveTo(point, surface.hasPointerCapture(event.pointerId), starts);
  }

  #onKey(event: KeyboardEvent): void {
    const dabs = event.key === " " || event.key === "Enter";
    const direction = dabs ? [0, 0] : KEYS[event.key];
    if (!direction) return;
    event.preventDefault();
    const point = this.#cursor.map((at, axis) => Math.min(1, Math.max(0, at + KEY_STEP * (direction[axis] as number))));
    this.#moveTo(point as Point, dabs || event.shiftKey, !event.repeat);
  }

  override render(): TemplateResult {
    const [left, top, width] = [...this.#cursor, 2 * this.radius].map((share) => `${100 * share}%`);
    return html`<div class="picture painter" role="application" tabindex="0" aria-label="Mask painter" aria-describedby="painter-help"
      .style=${frameStyle(this.image)} @pointerdown=${this.#onPointer} @pointermove=${this.#onPointer} @keydown=${this.#onKey}>
      ${canvas(this.image, "The picture being edited")}${canvas(this.mask)}
      <span class="brush" .style=${`left: ${left}; top: ${top}; width: ${width}`}></span>
    </div>`;
  }
}
