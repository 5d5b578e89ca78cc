/**
 * Tells a kernel's useful multiplications from the others, by where their factors come from. One factor must be an
 * operand as it was read, and the other neither a sum nor a constant. That leaves out the arithmetic of addresses, of unpacking
 * and normalising on the way into workgroup memory, and of the softmax, with its rescaling of the sums.
 */
import { type Instruction, registersOf, resultsOf } from "./listing.ts";

type Origin = "operand" | "sum" | undefined;

const MULTIPLIES = /^v_(pk_)?(mul|fmac?|mac|mad|dot2c?)(_mix\w*|\w*_f(16|32))$/;
const ADDS = /^v_(pk_)?add_f(16|32)$/;
/** These pass a value on, perhaps in another form. */
const MOVES = /^v_(mov|cvt|pack|perm|alignb|swap|lshrrev|lshlrev|ashrrev|bfe|and_|cndmask|readlane)/;

/**
 * For each instruction of a loop, its useful multiply-adds: two if it works on packed f16. The operands are what
 * the loop reads from workgroup memory or, if it reads nothing there, from buffers.
 */
export function usefulMultiplyAdds(body: Instruction[]): number[] {
  const staged = body.some(({ opcode }) => opcode.startsWith("ds_read"));
  const origins = new Map<string, Origin>();
  const originOf = (operand?: string): Origin => origins.get(registersOf(operand)[0] ?? "");

  function isUseful({ opcode, operands }: Instruction): boolean {
    const factors = operands.slice(1, 3);
    const kinds = factors.map(originOf);
    const varying = factors.every((factor, i) => factor.startsWith("v") || kinds[i] === "operand");
    return MULTIPLIES.test(opcode) && varying && kinds.includes("operand") && !kinds.includes("sum");
  }

  function originAfter({ opcode, operands }: Instruction): Origin {
    if (opcode.startsWith(staged ? "ds_read" : "buffer_load")) return "operand";
    const sources = operands.slice(1).map(originOf);
    if (MOVES.test(opcode)) return sources.find(Boolean);
    return (ADDS.test(opcode) || MULTIPLIES.test(opcode)) && sources.includes("sum") ? "sum" : undefined;
  }

  function turn(): number[] {
    return body.map((instruction) => {
      const useful = isUseful(instruction);
      const origin = useful ? "sum" : originAfter(instruction);
      for (const register of resultsOf(instruction)) origins.set(register, origin);
      return useful ? (/^v_(pk|dot2)/.test(instruction.opcode) ? 2 : 1) : 0;
    });
  }
  turn(); // A turn inherits its sums from the one before.
  return turn();
}
