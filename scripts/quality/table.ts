import type { Row, Scores } from "./row.ts";

const percent = (share: number): string => `${(100 * share).toFixed(1)}%`;

export function scoreCells({ real, reconstructed, attributes }: Scores): string[] {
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

const head = ["Generator", "KID", "KID, reconstructions", "Precision", "Recall", "Attributes"];

export function reconstructedKid(scores: string[]): { kid: number; kid_error: number } {
  const [kid = 0, kid_error = 0] = scores[1]?.split(" ± ").map(Number) ?? [];
  return { kid, kid_error };
}

export const floorOf = (tokenizer: string): string => `Real, through ${tokenizer}`;

/** The scores of the row of that name, in a page that holds the table. */
export const scoresIn = (page: string, name: string): string[] | undefined =>
  page
    .split("\n")
    .map((line) => line.split("|").map((cell) => cell.replaceAll("`", "").trim()))
    .find((cells) => cells[1] === name)
    ?.slice(2, 1 + head.length);

/** `floors` is what real faces score after each tokenizer. */
export function table(rows: Row[], floors: Map<string, string[]>): string {
  const lines = [
    [...head, "Calls", "Time", "Download", "Training"],
    Array<string>(head.length + 4).fill("---"),
    ...rows.map((row) => [row.name.replace(/^[\w-]+/, "`$&`"), ...row.scores, ...costCells(row)]),
    ...[...floors].map(([id, floor]) => [floorOf(`\`${id}\``), ...floor, "", "", "", ""]),
  ];
  return lines.map((cells) => `| ${cells.join(" | ")} |`).join("\n");
}
