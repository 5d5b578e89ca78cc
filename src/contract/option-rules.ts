import type { OptionSpec, Options } from "./types.ts";

/** The option, if any, whose present value leaves this one no effect. */
export function excludedBy(specs: Record<string, OptionSpec>, name: string, values: Options): string | undefined {
  const excludes = Object.entries(specs[name]?.excludes ?? {});
  return excludes.find(([other, bad]) => bad.some((value) => value === (values[other] ?? specs[other]?.default)))?.[0];
}
