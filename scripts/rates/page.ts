/** The part of `npm run rates` that runs in the browser. */
import * as Plot from "@observablehq/plot";

/** As `training.rates` prints them. */
export interface Point {
  name: string;
  set: string;
  bits: number;
  psnr: number;
}

const CODECS = ["JPEG", "WebP"];
/** In dB. */
const LABEL_HEIGHT = 1;
/** As a ratio of bits. */
const LABEL_WIDTH = 2;

/** Each curve's last point, moved down until it clears the labels above it. */
function labelsOf(points: Point[]): Point[] {
  const placed: Point[] = [];
  for (const point of [...new Map(points.map((p) => [`${p.name} ${p.set}`, p])).values()].sort(
    (a, b) => b.psnr - a.psnr,
  )) {
    const beside = placed.filter(
      ({ set, bits }) => set === point.set && Math.abs(Math.log(bits / point.bits)) < Math.log(LABEL_WIDTH),
    );
    placed.push({ ...point, psnr: Math.min(point.psnr, ...beside.map(({ psnr }) => psnr - LABEL_HEIGHT)) });
  }
  return placed;
}

export function plot(points: Point[]): string {
  const colour = ({ name }: Point): string => (CODECS.includes(name) ? "#9a5b13" : "#1f5fa8");
  const at = { x: "bits", y: "psnr", fy: "set" };
  const svg = Plot.plot({
    width: 720,
    height: 820,
    marginRight: 70,
    marginBottom: 40,
    style: { fontSize: "12px", background: "white", color: "#222" },
    x: { type: "log", label: "Bits per 64 px picture", grid: true },
    y: { label: "PSNR (dB)", grid: true },
    fy: { label: null },
    marks: [
      Plot.frame({ stroke: "#bbb" }),
      Plot.line(points, { ...at, z: "name", stroke: colour, strokeWidth: 1 }),
      Plot.dot(points, { ...at, r: 3, fill: colour }),
      Plot.text(labelsOf(points), { ...at, text: "name", fill: colour, textAnchor: "start", dx: 7 }),
    ],
  });
  return new XMLSerializer().serializeToString(svg);
}
