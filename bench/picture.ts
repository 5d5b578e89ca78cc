/** What a whole picture costs through the public API. */
import { createEngine, type Profile } from "../src/index.ts";
import { median } from "./case.ts";

export type Figures = Record<string, string | number>;

export async function pictureFigures(profile?: Profile): Promise<Figures> {
  const started = performance.now();
  const engine = await createEngine({ weightsUrl: "/weights/", profile });
  const model = await engine.loadGenerator();
  const draw = async (seed: number): Promise<number> => {
    const start = performance.now();
    await model.generate({ seed, scale: 2, condition: { style: "dylan" } });
    return performance.now() - start;
  };
  await draw(0);
  const cold = performance.now() - started;
  const before = await engine.stats();
  const times = [await draw(1)];
  const after = await engine.stats();
  times.push(await draw(2), await draw(3));
  await engine.dispose();
  const counters = ["dispatches", "submits", "readbacks", "allocations", "compilations"] as const;
  return {
    "first picture, from createEngine (ms)": Math.round(cold),
    "later picture, median of 3 (ms)": Math.round(median(times)),
    ...Object.fromEntries(counters.map((name) => [`second picture: ${name}`, after[name] - before[name]])),
    "GPU memory (MB)": (after.allocatedBytes / 1e6).toFixed(1),
  };
}
