/** A Markdown table of records, with its columns lined up as the docs have them. A record may lack some cells. */
export function markdownTable(records: Record<string, unknown>[]): string {
  const headings = [...new Set(records.flatMap(Object.keys))];
  const cellOf = (value: unknown): string =>
    typeof value === "number" ? value.toLocaleString("en", { maximumFractionDigits: 6 }) : String(value ?? "");
  const rows = records.map((record) => headings.map((heading) => cellOf(record[heading])));
  const widths = headings.map((heading, i) => Math.max(3, heading.length, ...rows.map((row) => row[i]?.length ?? 0)));
  const line = (cells: string[]): string => `| ${cells.map((cell, i) => cell.padEnd(widths[i] ?? 0)).join(" | ")} |`;
  return [headings, widths.map((width) => "-".repeat(width)), ...rows].map(line).join("\n");
}
