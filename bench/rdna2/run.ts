/** `npm run rdna2 -- [--only PATTERN] [--all] [--keep FOLDER]`, which docs/kernels.md describes. */
import { mkdirSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { parseArgs } from "node:util";
import { markdownTable } from "../markdown.ts";
import { unusedBuffers } from "../unused-buffers.ts";
import { CHIP, compile } from "./compile.ts";
import { type Figures, figuresOf } from "./figures.ts";
import { peerOperations } from "./peers.ts";
import { cellsOf, lagsOf, missesOf, spillsOf } from "./report.ts";
import { type Entry, rowsOf } from "./rows.ts";
import { recordStep, STEP, stepReport } from "./step.ts";
import { distinctKernels, survey, unmetFamilies } from "./survey.ts";
import { digest, installToolchain } from "./toolchain.ts";
import { BUNDLED } from "./workloads/bundled.ts";
import { FLUX } from "./workloads/flux.ts";
import { OPERATIONS } from "./workloads/operations.ts";
import { PUBLISHED } from "./workloads/published.ts";
import { nameOf } from "./workloads/workload.ts";

const { values: flags } = parseArgs({
  options: {
    only: { type: "string" },
    all: { type: "boolean" },
    keep: { type: "string" },
  },
});
const only = new RegExp(flags.only ?? "");
const workloads = [...OPERATIONS, ...PUBLISHED, ...FLUX, ...BUNDLED].filter(({ name }) => only.test(name));
const withPeers = only.test("peers");
const step = only.test(STEP.name) ? await recordStep() : undefined;
if (workloads.length === 0 && !withPeers && !step)
  throw new Error(
    `No workload matches ${only}. Try "^product", "^attention 64", "DiT-XL", "maskgit", "step" or "peers".`,
  );

const toolchain = installToolchain();
const sightings = await survey(workloads);
const kernels = distinctKernels(step ? [...sightings, { workload: STEP, kernels: step.kernels }] : sightings);
const peers = withPeers ? await peerOperations() : [];
const listingOf = await compile(toolchain, [...kernels.keys(), ...peers.flatMap(({ sources }) => sources)]);
const figures = (wgsl: string): Figures => figuresOf(listingOf(wgsl));
const multiplyAdds = (wgsl: string): number => figures(wgsl).mainLoop?.multiplyAdds ?? 0;

const rows = rowsOf(sightings);
const peerRows = peers.map(({ name, sources }): Entry => {
  const [wgsl = ""] = sources.toSorted((a, b) => multiplyAdds(b) - multiplyAdds(a));
  return { name, wgsl };
});
const everyKernel = [...kernels].map(([wgsl, { kernel }]): Entry => ({ name: `${kernel.name} ${digest(wgsl)}`, wgsl }));
const shown = [
  ...rows,
  ...peerRows,
  ...(flags.all ? everyKernel.toSorted((a, b) => a.name.localeCompare(b.name)) : []),
];
if (shown.length)
  console.log(markdownTable(shown.map(({ name, wgsl }) => ({ Kernel: name, ...cellsOf(figures(wgsl)) }))));
if (step) console.log(`\n${stepReport(step, figures)}`);

if (flags.keep) {
  mkdirSync(flags.keep, { recursive: true });
  for (const { name, wgsl } of [...rows, ...peerRows, ...everyKernel]) {
    const stem = join(flags.keep, name.replaceAll("×", "x").replace(/\W+/g, "-"));
    writeFileSync(`${stem}.wgsl`, wgsl);
    writeFileSync(`${stem}.s`, listingOf(wgsl));
  }
}

const families = new Set([...kernels.values()].map(({ kernel }) => kernel.name));
const unmet = flags.only ? [] : await unmetFamilies(sightings);
const complaints = [
  ...[...kernels.values()].flatMap(({ kernel }) => unusedBuffers(kernel)),
  ...[...kernels].flatMap(([wgsl, { kernel, workload }]) =>
    spillsOf(
      `${kernel.name} ${digest(wgsl)} ${JSON.stringify(kernel.variant, (key, value) => (key === "format" ? nameOf(value) : value))}, in "${workload.name}",`,
      figures(wgsl),
    ),
  ),
  ...rows.flatMap(({ name, wgsl, target }) => missesOf(name, figures(wgsl), target)),
  ...rows.flatMap(({ name, wgsl, near }) => {
    const other = rows.find((own) => own.name === near?.operation); // `--only` may leave it out.
    return near && other ? lagsOf(name, figures(wgsl), near, figures(other.wgsl)) : [];
  }),
  ...unmet.map((name) => `No workload meets the family "${name}". Add one under bench/rdna2/workloads.`),
];
console.log(`\n${kernels.size} kernels of ${families.size} families, for ${CHIP}. ${toolchain.versions}.`);
console.log(complaints.join("\n") || "None spills, and each meets its target.");
process.exitCode = complaints.length ? 1 : 0;
