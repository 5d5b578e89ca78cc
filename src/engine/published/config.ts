/** Reads a published configuration. A setting that is unknown, or has a value that we cannot run, is refused by name. */
import * as v from "valibot";
import type { SmaltiError } from "../../contract/errors.ts";
import { count, invalidModel } from "../../contract/schema.ts";
import { MAX_HEAD_WIDTH } from "../ops/attention.ts";
import type { Component } from "../weights/checkpoint.ts";

/** Each of these takes the default of the library's own class. */
export const size = (value: number, max = 2 ** 15) => v.optional(count(max), value);
export const flag = (value: boolean) => v.optional(v.boolean(), value);
export const positive = (value: number) => v.optional(v.pipe(v.number(), v.finite(), v.gtValue(0)), value);
export const oneOf = <const Values extends [string, ...string[]]>(...values: Values) =>
  v.optional(v.picklist(values), values[0]) as v.OptionalSchema<v.PicklistSchema<Values, undefined>, Values[0]>;
export const sizes = (...values: number[]) =>
  v.optional(v.pipe(v.array(count(4096)), v.minLength(1), v.maxLength(8)), values);

/** A setting that must be left at this value. */
export const fixed = (value: string | number | boolean | null) =>
  v.optional(value === null ? v.null() : v.literal(value));

/** Settings that bear on training alone, or on precision below our f32, or only describe the file. */
export const ignored = (...names: string[]) => Object.fromEntries(names.map((name) => [name, v.optional(v.unknown())]));

export const unsupported = (location: string, what: string, cure = "Choose another checkpoint."): SmaltiError =>
  invalidModel(location, `${what}, which Smalti does not support`, cure);

export type Config<Entries extends v.ObjectEntries> = v.InferOutput<v.StrictObjectSchema<Entries, undefined>>;

export function readConfig<Entries extends v.ObjectEntries>(
  { config, location }: Pick<Component, "config" | "location">,
  entries: Entries,
  others: v.ObjectEntries = {},
): Config<Entries> {
  const own = Object.fromEntries(Object.entries(config).filter(([name]) => !name.startsWith("_")));
  const { issues: [issue] = [], output } = v.safeParse(v.strictObject({ ...others, ...entries }), own);
  if (!issue) return output as never;
  const name = String(issue.path?.[0].key);
  if (!Object.hasOwn(own, name)) throw invalidModel(location, `lacks the setting "${name}"`);
  const cure = issue.expected && issue.expected !== "never" ? `It must be ${issue.expected}.` : undefined;
  throw unsupported(location, `sets "${name}" to ${JSON.stringify(own[name]).slice(0, 80)}`, cure);
}

export function checkHeads(location: string, setting: string, heads: number, width: number): void {
  if (width % heads || width / heads > MAX_HEAD_WIDTH)
    throw unsupported(location, `has attention heads of width ${width / heads} by its "${setting}"`);
}

export function checkGroups(location: string, widths: number[], groups: number): void {
  if (widths.some((width) => width % groups))
    throw unsupported(location, 'has a "norm_num_groups" that divides its channels unevenly');
}

/** Each of these settings that is a list must have an entry for every level. */
export function checkLevels<Name extends string>(
  location: string,
  settings: Partial<Record<NoInfer<Name>, unknown>>,
  names: readonly Name[],
  levels: number,
): void {
  for (const name of names) {
    const values = settings[name];
    if (Array.isArray(values) && values.length !== levels)
      throw invalidModel(location, `lists ${values.length} "${name}" for ${levels} "block_out_channels"`);
  }
}
