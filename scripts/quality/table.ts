import type { Row, Scores } from "./row.ts";

const percent = (share: number): string => `${(100 * share).toFixed(1)}%`;

function scoreCells({ real, reconstructed, attributes }: Scores): string[] {
  const both = (name: "precision" | "recall"): string => `${real[name].toFixed(2)} / ${reconstructed[name].toFixed(2)}`;
  return [
    real.kid.toFixed(1),
    `${reconstructed.kid.toFixed(2).replace("-0.00", "0.00")} ± ${reconstructed.kid_error.toFixed(2)}`,
    both("precision"),
    both("recall"),
    percent(Math.min(...Object.values(attributes))),
  ];
}

const costCells = ({ networkCalls, seconds, bytes, trainingMinutes }: Row): string[] => [
  `${networkCalls}`,
  `${seconds.toFixed(1)} s`,
  `${(bytes / 1e6).toFixed(1)} MB`,
  `${Math.round(trainingMinutes)} min`,
];

/** `floors` is what real faces score after each tokenizer. */
export function table(rows: Row[], floors: Map<string, Scores>): string {
  const head = ["Generator", "KID", "KID, reconstructions", "Precision", "Recall", "Attributes"];
  const lines = [
    [...head, "Calls", "Time", "Download", "Training"],
    Array<string>(head.length + 4).fill("---"),
    ...rows.map((row) => [row.name.replace(/^[\w-]+/, "`$&`"), ...scoreCells(row.scores), ...costCells(row)]),
    ...[...floors].map(([id, floor]) => [`Real, through \`${id}\``, ...scoreCells(floor), "", "", "", ""]),
  ];
  return lines.map((cells) => `| ${cells.join(" | ")} |`).join("\n");
}
