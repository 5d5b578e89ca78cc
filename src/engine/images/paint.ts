/** Which pixels of a mask are paint. docs/api.md#masks states the rule. */
import { invalidImage } from "./pictures.ts";

/** Of a pixel, by its place in the mask. */
type Level = (pixel: number) => number;
export type Paint = (pixel: number) => boolean;

const HALF = 128;
/** A channel within this of 0 or 255 is as good as there. Compression alone moves it so far. */
const NEAR = 32;
/** The faintest stroke that counts on a clear canvas, as a share of the strongest. */
const FAINTEST = 1 / 32;

const unclear = (problem: string): Error => invalidImage(`mask ${problem}. Paint what to redraw in white, on black.`);

function levelsOf({ data }: ImageData): Record<"alpha" | "lowest" | "highest", Level> {
  const channel = (pixel: number, c: number): number => data[4 * pixel + c] as number;
  return {
    alpha: (i) => channel(i, 3),
    lowest: (i) => Math.min(channel(i, 0), channel(i, 1), channel(i, 2)),
    highest: (i) => Math.max(channel(i, 0), channel(i, 1), channel(i, 2)),
  };
}

function rangeOf({ width, height }: ImageData, level: Level): [least: number, most: number] {
  let least = 255;
  let most = 0;
  for (let i = 0; i < width * height; i++) {
    const own = level(i);
    if (own < least) least = own;
    if (own > most) most = own;
  }
  return [least, most];
}

export function shareOf({ width, height }: ImageData, paint: Paint): number {
  let count = 0;
  for (let i = 0; i < width * height; i++) if (paint(i)) count++;
  return count / (width * height);
}

/** For a mask without any black. White strokes on a colour are paint, and so is a flood of either. */
function whiteOnColour(mask: ImageData): Paint {
  const { lowest } = levelsOf(mask);
  const white: Paint = (i) => lowest(i) >= HALF;
  const share = shareOf(mask, white);
  if (share > 0.5 && share < 1) throw unclear("is a colour on white, and either could be the paint");
  return share ? white : () => true;
}

function lightOnDark(mask: ImageData): Paint {
  const { alpha, highest } = levelsOf(mask);
  const level: Level = (i) => (highest(i) * alpha(i)) / 255;
  const [darkest, lightest] = rangeOf(mask, level);
  if (darkest >= HALF) return whiteOnColour(mask);
  if (lightest === darkest && lightest < NEAR) return () => false;
  if (lightest < HALF && lightest - darkest < NEAR / 2) throw unclear("is too faint to tell paint from ground");
  const threshold = Math.min(HALF, (darkest + lightest) / 2);
  return (i) => level(i) >= threshold;
}

/** Whether some stretch of a row holds both, with no clear pixel between them. */
function hasWhiteOnBlack(mask: ImageData, covered: Paint): boolean {
  const { width, height } = mask;
  const { lowest, highest } = levelsOf(mask);
  let white = false;
  let black = false;
  for (let i = 0; i < width * height && !(white && black); i++) {
    const goesOn = i % width > 0;
    white = covered(i) && ((goesOn && white) || lowest(i) > 255 - NEAR);
    black = covered(i) && ((goesOn && black) || highest(i) < NEAR);
  }
  return white && black;
}

/** `showsPicture` says whether the mask's opaque part is the very picture that it is for. */
export function paintOf(mask: ImageData, showsPicture: () => boolean): Paint {
  const { width, height } = mask;
  const { alpha, highest } = levelsOf(mask);
  const [thinnest, thickest] = rangeOf(mask, alpha);
  if (thickest === 0 || thinnest > 255 - NEAR) return lightOnDark(mask);
  if (showsPicture()) return (i) => alpha(i) <= 255 - NEAR;

  const floor = thinnest + FAINTEST * (thickest - thinnest);
  const covered: Paint = (i) => alpha(i) >= floor;
  if (hasWhiteOnBlack(mask, covered)) return lightOnDark(mask);
  const corners = [0, width - 1, width * (height - 1), width * height - 1];
  if (thinnest < thickest && corners.every((i) => covered(i) && highest(i) < HALF))
    throw unclear("is dark with a clear hole, and either could be the paint");
  return covered;
}
