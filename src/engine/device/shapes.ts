import { SmaltiError } from "../../contract/errors.ts";

export function product(sizes: readonly number[]): number {
  let total = 1;
  for (let i = 0; i < sizes.length; i++) total *= sizes[i] as number;
  return total;
}

/** Rejects operands that would make a kernel read or write the wrong elements. */
export function expectShapes(fits: boolean, op: string, ...shapes: (readonly number[])[]): void {
  if (fits) return;
  const list = shapes.map((shape) => `[${shape.join(", ")}]`).join(" and ");
  throw new SmaltiError("INVALID_MODEL", `${op} cannot take the shapes ${list}. Check the model's configuration.`);
}

export const sum = (values: number[]): number => values.reduce((a, b) => a + b, 0);
