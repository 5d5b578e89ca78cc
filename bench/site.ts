/** The site's benchmark page: our own rows on the visitor's GPU, as text to copy. */
import { html, nothing, render } from "lit";
import { autotune } from "../src/engine/autotuning.ts";
import type { Tensor } from "../src/engine/device/device.ts";
import { Gpu } from "../src/engine/gpu/gpu.ts";
import { selfTest } from "../src/engine/self-test.ts";
import { Activity } from "../src/ui/parts/activity.ts";
import { medianTimes, PATIENCE, rounded, timed } from "./case.ts";
import { KERNEL_ROWS } from "./kernels.ts";
import { MODEL_ROWS } from "./models.ts";

const ROUNDS = 15;
const ROWS: { name: string; prepare(gpu: Gpu): { ours(): Tensor } | Promise<{ ours(): Tensor }> }[] = [
  ...KERNEL_ROWS,
  ...MODEL_ROWS,
];

let device = "";
let results: [name: string, milliseconds: number][] = [];
let copied = "";
const activity = new Activity({ requestUpdate: () => show() });

async function run(signal: AbortSignal): Promise<string> {
  device = "";
  results = [];
  copied = "";
  const gpu = await Gpu.open();
  try {
    await selfTest(gpu);
    await autotune(gpu);
    const { adapter, profile, subgroups } = gpu.info;
    const tiles = Object.values(gpu.tiles).map(({ rows, columns }) => `${rows}×${columns}`);
    device = `${adapter}; ${profile} profile${profile === "hardware" ? `; tiles ${tiles.join(" and ")}` : ""}${subgroups ? "; subgroups" : ""}`;
    for (const [step, { name, prepare }] of ROWS.entries()) {
      signal.throwIfAborted();
      activity.onStep({ step: step + 1, steps: ROWS.length });
      const own = timed(gpu, (await prepare(gpu)).ours);
      await own();
      const time = (await medianTimes([own], ROUNDS, PATIENCE / 4)).get(own) as number;
      signal.throwIfAborted();
      results.push([name, rounded(time)]);
    }
    return "Finished.";
  } finally {
    gpu.destroy();
  }
}

async function copy(): Promise<void> {
  const table = [["Row", "Time (ms)"], ["---", "---"], ...results].map((cells) => `| ${cells.join(" | ")} |`);
  const text = [device, navigator.userAgent, table.join("\n")].join("\n\n");
  copied = await navigator.clipboard.writeText(text).then(
    () => "Copied.",
    () => "The browser refused. Select the table and copy that.",
  );
  show();
}

function show(): void {
  const rows = results.map(([name, time]) => html`<tr><th scope="row">${name}</th><td>${time}</td></tr>`);
  const table = html`<p class="hint">${device}</p>
    <table><thead><tr><th scope="col">Row</th><th scope="col">Time (ms)</th></tr></thead><tbody>${rows}</tbody></table>`;
  const page = html`<div class="actions">
      <button type="button" class="primary" ?disabled=${activity.busy} @click=${() => activity.run(run)}>Run the benchmark</button>
      <button type="button" ?disabled=${!results.length} @click=${copy}>Copy the result</button>
    </div>
    ${activity.render()}${copied ? html`<p role="status">${copied}</p>` : nothing}${results.length ? table : nothing}`;
  render(page, document.getElementById("benchmark") as HTMLElement);
}

show();
