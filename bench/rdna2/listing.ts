/** Reads what RADV prints: its statistics, and the assembly as instructions and loops. */

export interface Instruction {
  opcode: string;
  /** Such as `v3`, `v[4:7]`, `s2` or `0x80`, without signs and modifiers. Any destination is the first. */
  operands: string[];
}

/** From a label to the last branch back to it, as indices of instructions. */
export interface Loop {
  first: number;
  last: number;
}

export interface Listing {
  /** Throws if the driver gave none of that name. */
  statistic(name: string): number;
  instructions: Instruction[];
  /** The index of the instruction that follows each. */
  labels: Map<string, number>;
  loops: Loop[];
}

function instructionOf(line: string): Instruction {
  const [, opcode = "", rest = ""] = line.match(/^\t(\w+)([^;]*)/) ?? [];
  const operands = rest
    .replace(/\s\w+:(\[.*?\]|\S+)/g, "") // Modifiers, such as op_sel:[0,1].
    .split(",")
    .map((operand) => operand.match(/[vs]\[\d+:\d+\]|-?\d[\w.]*|\w+/)?.[0] ?? "");
  return { opcode: opcode.replace(/_(e32|e64|sdwa|dpp)$/, ""), operands };
}

export function parseListing(text: string): Listing {
  const instructions: Instruction[] = [];
  const labels = new Map<string, number>();
  const lastBranches = new Map<number, number>();
  for (const line of text.split("\n")) {
    if (/^BB\d+:/.test(line)) labels.set(line.slice(0, line.indexOf(":")), instructions.length);
    if (!line.startsWith("\t")) continue;
    const instruction = instructionOf(line);
    const target = labels.get(instruction.operands[0] ?? ""); // Only the labels above are known yet.
    if (target !== undefined) lastBranches.set(target, instructions.length);
    instructions.push(instruction);
  }
  if (instructions.length === 0) throw new Error("The driver printed no assembly.");

  function statistic(name: string): number {
    const value = text.match(new RegExp(`^# ${name}: (\\d+)`, "m"))?.[1];
    if (value === undefined) throw new Error(`The driver did not report "${name}".`);
    return Number(value);
  }
  return { statistic, instructions, labels, loops: [...lastBranches].map(([first, last]) => ({ first, last })) };
}

/** `v[4:6]` is v4, v5 and v6. A constant is none. */
export function registersOf(operand = ""): string[] {
  const [, file, first, last = first] = operand.match(/^([vs])\[?(\d+)(?::(\d+)\])?$/) ?? [];
  if (!file) return [];
  return Array.from({ length: Number(last) - Number(first) + 1 }, (_, i) => `${file}${Number(first) + i}`);
}

/** The registers that it writes. */
export const resultsOf = ({ opcode, operands }: Instruction): string[] =>
  /^(s_cmp|s_bitcmp|v_cmpx|ds_write|\w+_store)/.test(opcode) ? [] : registersOf(operands[0]);
