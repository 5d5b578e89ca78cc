import { html, LitElement, nothing, type TemplateResult } from "lit";
import { canvas, frameStyle } from "../../../parts/picture.ts";
import { ARROWS } from "../../widgets/arrows.ts";

/** From 0 to 1 across the picture. */
type Point = [x: number, y: number];

const KEY_STEP = 1 / 16;

/** A copy of the mask, white along a line with round ends. The radius is a share of the shorter side. */
function withLine(mask: ImageData, from: Point, to: Point, radiusShare: number): ImageData {
  const { width, height } = mask;
  const painted = new ImageData(mask.data.slice(), width);
  // Less would miss every pixel's centre, in a small picture.
  const radius = Math.max(Math.SQRT1_2, radiusShare * Math.min(width, height));
  const x0 = from[0] * width;
  const y0 = from[1] * height;
  const dx = to[0] * width - x0;
  const dy = to[1] * height - y0;
  const within = (start: number, length: number, size: number): Point => [
    Math.max(0, Math.floor(start + Math.min(0, length) - radius)),
    Math.min(size, Math.ceil(start + Math.max(0, length) + radius)),
  ];
  const [left, right] = within(x0, dx, width);
  const [top, bottom] = within(y0, dy, height);
  for (let row = top; row < bottom; row++) {
    for (let column = left; column < right; column++) {
      const x = column + 0.5 - x0;
      const y = row + 0.5 - y0;
      const along = Math.min(1, Math.max(0, (x * dx + y * dy) / (dx * dx + dy * dy || 1)));
      const at = 4 * (row * width + column);
      if (Math.hypot(x - along * dx, y - along * dy) <= radius) painted.data.fill(255, at, at + 4);
    }
  }
  return painted;
}

/** Paints a mask over a picture by pointer or keyboard. It owns neither: it reports each new mask. */
export class MaskPainter extends LitElement {
  static override properties = { image: {}, mask: {}, radius: {}, locked: {} };
  declare image: ImageData;
  declare mask: ImageData;
  declare radius: number;
  /** It then shows the picture alone, and keeps the focus. */
  declare locked: boolean;
  declare onPaint: (mask: ImageData, startsStroke: boolean) => void;
  #cursor: Point = [0.5, 0.5];

  override createRenderRoot(): HTMLElement {
    return this;
  }

  #moveTo(point: Point, paints: boolean, startsStroke: boolean): void {
    if (paints && !this.locked) {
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
    const direction = dabs ? [0, 0] : ARROWS[event.key];
    if (!direction || event.ctrlKey || event.metaKey || event.altKey) return;
    event.preventDefault();
    const point = this.#cursor.map((at, axis) => Math.min(1, Math.max(0, at + KEY_STEP * (direction[axis] as number))));
    this.#moveTo(point as Point, dabs || event.shiftKey, !event.repeat);
  }

  override render(): TemplateResult {
    const diameter = 2 * this.radius * Math.min(1, this.mask.height / this.mask.width);
    const [x, y] = this.#cursor;
    const brush = `left: ${100 * x}%; top: ${100 * y}%; width: ${100 * diameter}%`;
    const paint = html`${canvas(this.mask)}<span class="brush" .style=${brush}></span>`;
    return html`<div class="picture painter" role="application" tabindex="0" aria-label="Mask painter" aria-describedby="painter-help"
      .style=${frameStyle(this.mask)} @pointerdown=${this.#onPointer} @pointermove=${this.#onPointer} @keydown=${this.#onKey}>
      ${canvas(this.image, "The picture being edited")}${this.locked ? nothing : paint}
    </div>`;
  }
}
