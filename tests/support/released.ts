/** Reads what release 0.1.0 wrote, in Node. */
import { readFileSync } from "node:fs";
import { join } from "node:path";

export const FIXTURES = "tests/fixtures/v1";

export const readFixture = (path) => readFileSync(join(FIXTURES, path));

export const readJson = (path) => JSON.parse(readFixture(path).toString());
