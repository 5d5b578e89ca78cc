/** Edits of a code whose last tokens correct the others: a secondary code, and a mask over its channels. */
import { checkNumber, rejectUnknown } from "../../../contract/options.ts";
import type { Code } from "../../../contract/types.ts";
import { PURPOSE } from "../../../wgsl/random.ts";
import { seedOption } from "../../sampling/options.ts";
import { anySeed, uniform } from "../../sampling/random.ts";
import { checkCode, type Tokenizer } from "../codes.ts";
import { toolOf } from "./offered.ts";

const replacedFrom = (start: number, code: Code, tokenAt: (i: number) => number): Code => ({
  ...code,
  tokens: Uint32Array.from(code.tokens, (token, i) => (i < start ? token : tokenAt(i))),
});

export function vary(tokenizer: Tokenizer, code: unknown, given: Record<string, unknown>): Code {
  const [{ mask }] = toolOf(tokenizer, "correction");
  rejectUnknown(given, ["seed", "signal"]);
  const seed = checkNumber("seed", given.seed, { ...seedOption(""), default: anySeed() });
  const coins = (i: number): number => Math.floor(tokenizer.network.codes * uniform(seed, 0, i, PURPOSE.rehash));
  return replacedFrom(mask, checkCode(tokenizer, code), coins);
}

export function moveCorrection(tokenizer: Tokenizer, from: unknown, onto: unknown): Code {
  const [{ code }] = toolOf(tokenizer, "correction");
  const { tokens } = checkCode(tokenizer, from);
  return replacedFrom(code, checkCode(tokenizer, onto), (i) => tokens[i] as number);
}
