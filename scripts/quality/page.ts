/** The part of `npm run quality` that runs in the browser. */
import * as Plot from "@observablehq/plot";
import { createEngine } from "../../src/index.ts";
import type { Row, Setting } from "./row.ts";

const TIMED_RUNS = 3;
const engine = await createEngine({ weightsUrl: "/weights/" });

export const adapter = (): string => engine.device.adapter;

export async function settings(): Promise<Setting[]> {
  const all: Setting[] = [];
  for (const { id } of engine.catalog.generators) {
    const { presets, options: declared } = await engine.loadGenerator(id);
    const variants = declared.variant?.type === "choice" ? declared.variant.values.slice(1) : [];
    all.push(
      { name: id, id, options: {} },
      ...Object.entries(presets).map(([preset, options]) => ({ name: `${id}, ${preset}`, id, options })),
      ...variants.map((variant) => ({ name: `${id}, ${variant}`, id, options: { variant } })),
    );
  }
  return all;
}

/** One 128 px picture per style, as RGBA bytes. They also compile the kernels for the timed runs. */
export async function draw({ id, options }: Setting) {
  const model = await engine.loadGenerator(id);
  const { name, values } = model.conditions[0] ?? { name: "", values: [] };
  const pictures: number[][] = [];
  for (const [seed, value] of values.entries()) {
    const { images } = await model.generate({ ...options, condition: { [name]: value }, seed, scale: 2 });
    pictures.push(...images.map(({ data }) => [...data]));
  }
  const runs = [];
  for (let seed = 0; seed < TIMED_RUNS; seed++) {
    const started = performance.now();
    const { networkCalls } = await model.generate({ ...options, seed, scale: 2 });
    runs.push({ networkCalls, seconds: (performance.now() - started) / 1000 });
  }
  return { pictures, ...(runs.sort((a, b) => a.seconds - b.seconds)[TIMED_RUNS >> 1] as (typeof runs)[number]) };
}

export function plot(rows: Row[]): string {
  const points = rows.map(({ name, seconds, scores }) => ({ name, seconds, ...scores.reconstructed }));
  const at = { x: "seconds", y: "kid" };
  const svg = Plot.plot({
    width: 720,
    height: 380,
    marginRight: 90,
    marginBottom: 40,
    style: { fontSize: "12px", background: "white", color: "#222" },
    x: { label: "Seconds per picture on a software adapter", zero: true, nice: true, grid: true },
    y: { label: "KID against reconstructions, ± one standard error (lower is better)", zero: true, grid: true },
    marks: [
      Plot.ruleY([0]),
      Plot.ruleX(points, {
        x: "seconds",
        y1: (p) => p.kid - p.kid_error,
        y2: (p) => p.kid + p.kid_error,
        stroke: "#aaa",
      }),
      Plot.dot(points, { ...at, r: 4, fill: "#1f5fa8" }),
      Plot.text(points, { ...at, text: "name", textAnchor: "start", dx: 8 }),
    ],
  });
  return new XMLSerializer().serializeToString(svg);
}
