/** Checks what a model's files say, and names the file and the field that is wrong. */
import * as v from "valibot";
import { messageOf, SmaltiError } from "./errors.ts";
import { decodeText } from "./text.ts";

/** A whole number from 1 to `max`. */
export const count = (max: number) => v.pipe(v.number(), v.integer(), v.minValue(1), v.maxValue(max));

export const invalidModel = (location: string, problem: string, cure = "Export the model again."): SmaltiError =>
  new SmaltiError("INVALID_MODEL", `${location} ${problem}. ${cure}`);

export function parse<S extends v.GenericSchema>(
  schema: S,
  value: unknown,
  location: string,
  root: string[] = [],
): v.InferOutput<S> {
  const result = v.safeParse(schema, value);
  if (result.success) return result.output;
  const [issue] = result.issues;
  throw invalidModel(
    location,
    `is wrong at "${[...root, v.getDotPath(issue)].filter(Boolean).join(".")}": ${issue.message}`,
  );
}

export function parseJson(bytes: Uint8Array, location: string, prepare = (text: string) => text): unknown {
  try {
    return JSON.parse(prepare(decodeText(bytes, true)));
  } catch (error) {
    throw invalidModel(
      location,
      `is not JSON in UTF-8 (${messageOf(error)})`,
      "Correct it, or export the model again.",
    );
  }
}
