/** The full-size checkpoints. A list that SMALTI_CASES has shortened is not left for the next run to take as whole. */
import { rmSync } from "node:fs";
import writeAndServe from "./checkpoints.ts";

const LIST = "node_modules/.cache/full-size/cases.json";

export default async function setUp(project) {
  if (!process.env.SMALTI_CASES) return writeAndServe(project);
  rmSync(LIST, { force: true });
  const close = await writeAndServe(project);
  rmSync(LIST);
  return close;
}
