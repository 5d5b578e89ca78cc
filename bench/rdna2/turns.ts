/** How often a loop turns, if the assembly says: a counter goes up by a constant, and is compared with a constant. */
import { type Instruction, type Listing, type Loop, resultsOf } from "./listing.ts";

/** A constant, or so much more than what a register held when the turn began. */
interface Value {
  base?: string;
  offset: number;
}

/** A register that is absent holds what it did at first. One that is undefined is unknown. */
type Registers = Map<string, Value | undefined>;

const NUMBER = /^-?(0x[\da-f]+|\d+)$/;

function read(registers: Registers, operand = ""): Value | undefined {
  if (NUMBER.test(operand)) return { offset: Number(operand) | 0 };
  return registers.has(operand) ? registers.get(operand) : { base: operand, offset: 0 };
}

function resultOf(registers: Registers, { opcode, operands }: Instruction): Value | undefined {
  if (/^[sv]_movk?_[bi]32$/.test(opcode)) return read(registers, operands[1]);
  if (!/^(s_addk?|v_add_nc)_[iu]32$/.test(opcode)) return undefined;
  const [a, b] = operands.slice(-2).map((operand) => read(registers, operand));
  return a && b && !(a.base && b.base) ? { base: a.base ?? b.base, offset: a.offset + b.offset } : undefined;
}

/** The compiler also starts two neighbouring counters at once, by a 64-bit constant or mask. */
function pairOf({ opcode, operands: [, a = "", b = ""] }: Instruction): Value[] {
  const isMask = opcode === "s_bfm_b64" && NUMBER.test(b);
  if (!NUMBER.test(a) || !(isMask || opcode === "s_mov_b64")) return [];
  const bits = isMask ? ((1n << BigInt(a)) - 1n) << BigInt(b) : BigInt(a);
  return [bits, bits >> 32n].map((half) => ({ offset: Number(BigInt.asIntN(32, half)) }));
}

function execute(registers: Registers, instruction: Instruction): void {
  const results = resultsOf(instruction);
  const values = results.length > 1 ? pairOf(instruction) : [resultOf(registers, instruction)];
  for (const [i, register] of results.entries()) registers.set(register, values[i]);
}

function registersAfter(instructions: Instruction[]): Registers {
  const registers: Registers = new Map();
  for (const instruction of instructions) execute(registers, instruction);
  return registers;
}

/** Undefined if that depends on a size. Where a counter starts at the thread's number, these are thread 0's turns. */
export function turnsOf({ instructions }: Listing, { first, last }: Loop): number | undefined {
  const before = registersAfter(instructions.slice(0, first));
  const after = registersAfter(instructions.slice(first, last + 1));

  const during: Registers = new Map();
  const comparisons: { relation: string; sides: (Value | undefined)[] }[] = [];
  for (const instruction of instructions.slice(first, last + 1)) {
    const relation = instruction.opcode.match(/^[sv]_cmp[kx]?_(lt|le|gt|ge)_[iu]32$/)?.[1];
    if (relation) comparisons.push({ relation, sides: instruction.operands.slice(-2).map((own) => read(during, own)) });
    execute(during, instruction);
    if (/^s_cbranch_scc/.test(instruction.opcode) && comparisons.length) break; // The test that leaves the loop.
  }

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

const RELATIONS: Record<string, (a: number, b: number) => boolean> = {
  eq: (a, b) => a === b,
  lg: (a, b) => a !== b,
  lt: (a, b) => a < b,
  le: (a, b) => a <= b,
  gt: (a, b) => a > b,
  ge: (a, b) => a >= b,
};

/** Scalar instructions that leave the condition code as it is. */
const KEEPS_CONDITION = /^s_(mov|cselect|mul|waitcnt|barrier|clause|nop|\w*load|c?branch)/;

/** The condition code after an instruction, if it is known. */
function conditionAfter(
  registers: Registers,
  { opcode, operands }: Instruction,
  before?: boolean,
): boolean | undefined {
  if (!opcode.startsWith("s_") || KEEPS_CONDITION.test(opcode)) return before;
  const holds = RELATIONS[opcode.match(/^s_cmpk?_(\w\w)_[iu]32$/)?.[1] ?? ""];
  const [a, b] = operands.map((operand) => read(registers, operand));
  return holds && a && b && !a.base && !b.base ? holds(a.offset, b.offset) : undefined;
}

/**
 * How often each instruction of a loop runs in so many turns. A branch that the counter decides is followed, such as
 * one past the end of a partial slice. Any other counts as running all that it could skip.
 */
export function timesOf({ instructions, labels }: Listing, { first, last }: Loop, turns: number): number[] {
  const registers = registersAfter(instructions.slice(0, first));
  const times = Array<number>(last + 1 - first).fill(0);
  for (let turn = 0; turn < turns; turn++) {
    let condition: boolean | undefined;
    for (let at = first; at <= last; ) {
      const instruction = instructions[at] as Instruction;
      const { opcode, operands } = instruction;
      times[at - first] = (times[at - first] as number) + 1;
      condition = conditionAfter(registers, instruction, condition);
      execute(registers, instruction);
      const taken = condition !== undefined && opcode === `s_cbranch_scc${Number(condition)}`;
      const target = taken ? (labels.get(operands[0] ?? "") as number) : at;
      at = at < target && target <= last ? target : at + 1;
    }
  }
  return times;
}
