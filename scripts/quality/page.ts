/** The part of `npm run quality` that runs in the browser. */
import * as Plot from "@observablehq/plot";
import { createEngine } from "../../src/index.ts";
import type { Row, Setting } from "./row.ts";
import { reconstructedKid } from "./table.ts";

const engine = await createEngine({ weightsUrl: "/weights/" });

export const adapter = (): string => engine.device.adapter;

export async function settings(): Promise<Setting[]> {
  const all: Setting[] = [];
  for (const { id, tokenizer = "" } of engine.catalog.generators.filter(({ architecture }) => !architecture)) {
    const { presets, options: declared } = await engine.loadGenerator(id);
    const variants = declared.variant?.type === "choice" ? declared.variant.values.slice(1) : [];
    // Each other decoder gets one row, under the first generator that offers it.
    const decoders = (declared.decoder?.type === "choice" ? declared.decoder.values.slice(1) : []).filter(
      (decoder) => !all.some((setting) => setting.tokenizer === decoder),
    );
    all.push(
      { name: id, id, tokenizer, options: {} },
      ...Object.entries(presets).map(([preset, options]) => ({ name: `${id}, ${preset}`, id, tokenizer, options })),
      ...variants.map((variant) => ({ name: `${id}, ${variant}`, id, tokenizer, options: { variant } })),
      ...decoders.map((decoder) => ({ name: `${id}, ${decoder}`, id, tokenizer: decoder, options: { decoder } })),
    );
  }
  return all;
}

/** One picture per style at the largest scale, as RGBA bytes. The first compiles the kernels, and the others are timed. */
export async function draw({ id, options }: Setting) {
  const model = await engine.loadGenerator(id);
  const { name, values } = model.conditions[0] ?? { name: "", values: [] };
  const scale = Math.max(...model.scales);
  const pictures: number[][] = [];
  const runs = [];
  for (const [seed, value] of values.entries()) {
    const started = performance.now();
    const { images, networkCalls } = await model.generate({ ...options, condition: { [name]: value }, seed, scale });
    if (seed) runs.push({ networkCalls, seconds: (performance.now() - started) / 1000 });
    pictures.push(...images.map(({ data }) => [...data]));
  }
  return { pictures, ...(runs.sort((a, b) => a.seconds - b.seconds)[runs.length >> 1] as (typeof runs)[number]) };
}

/** Moves each label up until it clears the lower ones beside it. */
function apart<Point extends { seconds: number; kid: number }>(points: Point[]): Point[] {
  const wide = Math.max(...points.map((p) => p.seconds)) / 6;
  const high = Math.max(...points.map((p) => p.kid)) / 18;
  const placed: Point[] = [];
  for (const point of points.toSorted((a, b) => a.kid - b.kid)) {
    const beside = placed.filter(({ seconds }) => Math.abs(seconds - point.seconds) < wide);
    placed.push({ ...point, kid: Math.max(point.kid, ...beside.map(({ kid }) => kid + high)) });
  }
  return placed;
}

/** Of the generators that share the first one's tokenizer, since the others have other reconstructions. */
export function plot(rows: Row[]): string {
  const points = rows
    .filter(({ tokenizer }) => tokenizer === rows[0]?.tokenizer)
    .map(({ name, seconds, scores }) => ({ name, seconds, ...reconstructedKid(scores) }));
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
      Plot.text(apart(points), { ...at, text: "name", textAnchor: "start", dx: 8 }),
    ],
  });
  return new XMLSerializer().serializeToString(svg);
}
