/** How often a loop turns, if the assembly says: a counter goes up by a constant, and is compared with a constant. */
import { type Instruction, type Listing, type Loop, resultsOf } from "./listing.ts";

/** A constant, or so much more than what a register held when the turn began. */
interface Value {
  base?: string;
  offset: number;
}

/** A register that is absent holds what it did at first. One that is undefined is unknown. */
type Registers = Map<string, Value | undefined>;

function read(registers: Registers, operand = ""): Value | undefined {
  if (/^-?(0x[\da-f]+|\d+)$/.test(operand)) return { offset: Number(operand) | 0 };
  return registers.has(operand) ? registers.get(operand) : { base: operand, offset: 0 };
}

function resultOf(registers: Registers, { opcode, operands }: Instruction): Value | undefined {
  if (/^[sv]_movk?_[bi](32|64)$/.test(opcode)) return read(registers, operands[1]);
  if (!/^(s_addk?|v_add_nc)_[iu]32$/.test(opcode)) return undefined;
  const [a, b] = operands.slice(-2).map((operand) => read(registers, operand));
  return a && b && !(a.base && b.base) ? { base: a.base ?? b.base, offset: a.offset + b.offset } : undefined;
}

function execute(registers: Registers, instruction: Instruction): void {
  const value = resultOf(registers, instruction);
  const [first, ...others] = resultsOf(instruction);
  if (first) registers.set(first, value);
  for (const register of others) registers.set(register, undefined);
}

/** Undefined if that depends on a size. Where a counter starts at the thread's number, these are thread 0's turns. */
export function turnsOf({ instructions }: Listing, { first, last }: Loop): number | undefined {
  const before: Registers = new Map();
  for (const instruction of instructions.slice(0, first)) execute(before, instruction);

  const during: Registers = new Map();
  const comparisons: { relation: string; sides: (Value | undefined)[] }[] = [];
  for (const instruction of instructions.slice(first, last + 1)) {
    const relation = instruction.opcode.match(/^[sv]_cmp[kx]?_(lt|le|gt|ge)_[iu]32$/)?.[1];
    if (relation) comparisons.push({ relation, sides: instruction.operands.slice(-2).map((own) => read(during, own)) });
    execute(during, instruction);
    if (/^s_cbranch_scc/.test(instruction.opcode) && comparisons.length) break; // The test that leaves the loop.
  }
  const after: Registers = new Map();
  for (const instruction of instructions.slice(first, last + 1)) execute(after, instruction);

  function constantOf(value: Value | undefined): number | undefined {
    if (!value?.base) return value?.offset;
    const initial = after.has(value.base) ? undefined : read(before, value.base);
    return initial && !initial.base ? initial.offset + value.offset : undefined;
  }

  function turnsBy(counter: Value | undefined, limit: number | undefined, inclusive: boolean): number | undefined {
    if (!counter?.base || limit === undefined) return undefined;
    const next = after.get(counter.base);
    if (next?.base !== counter.base || next.offset <= 0) return undefined;
    const initial = read(before, counter.base);
    const known = initial && !initial.base;
    if (!known && !counter.base.startsWith("v")) return undefined;
    const start = (known ? initial.offset : 0) + counter.offset;
    return Math.ceil((limit + Number(inclusive) - start) / next.offset);
  }

  for (const { relation, sides } of comparisons) {
    const [left, right] = sides;
    const turns =
      turnsBy(left, constantOf(right), relation === "le" || relation === "gt") ??
      turnsBy(right, constantOf(left), relation === "lt" || relation === "ge");
    if (turns !== undefined && turns > 0) return turns;
  }
  return undefined;
}
