/** The comparisons as docs/performance.md has them: a line per case, and a column per peer. */
import { gigaflops, type Row, rounded } from "./case.ts";
import { markdownTable } from "./markdown.ts";

const HEADINGS = { kernel: "Kernel", model: "Network" };

const ratioText = (ratio: number): string => `${ratio.toFixed(ratio < 1 ? 2 : ratio < 20 ? 1 : 0)}×`;

export function comparisonTables(rows: Row[]): string[] {
  const kinds = new Set(rows.map(({ kind }) => kind));
  return [...kinds].map((kind) => {
    const lines = new Map<string, Record<string, string | number>>();
    for (const { name, peer, ratio, oursMs, flops } of rows.filter((row) => row.kind === kind)) {
      const ours = { [HEADINGS[kind]]: name, "Ours (ms)": rounded(oursMs), "GFLOP/s": gigaflops(flops, oursMs) };
      lines.set(name, { ...(lines.get(name) ?? ours), [peer]: ratioText(ratio) });
    }
    return markdownTable([...lines.values()]);
  });
}
