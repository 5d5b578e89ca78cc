/** Kernels that decide which positions of a token grid are masked next. Ids from `mask` up are masked. */
import { overElements } from "./elementwise.ts";
import { family, LOWEST } from "./kernel.ts";
import { PURPOSE, random } from "./random.ts";

const GRID_PARAMS = { count: "u32", positions: "u32", mask: "u32", seed: "u32", step: "u32" } as const;

const keyFor = (purpose: number): string => `stream(p.seed, i / p.positions, p.step, i % p.positions, ${purpose}u)`;

/** Masks the `masked` least confident positions of each image. Ties go to the lowest position. */
export const remaskKernel = family("remask", () => ({
  buffers: { guess: "u32", confidence: "f32", tokens: "mut u32" },
  params: { count: "u32", positions: "u32", masked: "u32", mask: "u32" },
  ...overElements(/* wgsl */ `
    let first = i - i % p.positions;
    let own = confidence[i];
    var rank = 0u;
    for (var other = first; other < first + p.positions; other++) {
      rank += u32(confidence[other] < own || (confidence[other] == own && other < i));
    }
    tokens[i] = select(guess[i], p.mask, rank < p.masked);`),
}));

/** Scores plus Gumbel noise. What the run was given stays whatever its score, and what is masked stays masked. */
export const rescoreKernel = family("rescore", () => ({
  buffers: { scores: "f32", tokens: "u32", start: "u32", confidence: "mut f32" },
  params: { ...GRID_PARAMS, noise: "f32" },
  ...overElements(
    /* wgsl */ `
    let score = scores[i] + p.noise * draw_gumbel(${keyFor(PURPOSE.order)}, 0u);
    confidence[i] = select(select(score, ${LOWEST}, tokens[i] >= p.mask), -(${LOWEST}), start[i] < p.mask);`,
    random,
  ),
}));

/** Gives each masked position one of several mask ids. Unless tokens are `given`, all are masked. */
export const rehashKernel = family("rehash", (given: boolean) => ({
  buffers: { tokens: given && "u32", out: "mut u32" },
  params: { ...GRID_PARAMS, choices: "u32" },
  ...overElements(
    /* wgsl */ `
    let choice = u32(draw_uniform(${keyFor(PURPOSE.rehash)}, 0u) * f32(p.choices));
    let id = p.mask + min(choice, p.choices - 1u);
    out[i] = ${given ? "select(id, tokens[i], tokens[i] < p.mask)" : "id"};`,
    random,
  ),
}));

/** Each position takes its guess by its own coin: with one chance if it is masked, and another if not. */
export const revealKernel = family("reveal", () => ({
  buffers: { guess: "u32", tokens: "mut u32" },
  params: { ...GRID_PARAMS, masked_chance: "f32", decoded_chance: "f32" },
  ...overElements(
    /* wgsl */ `
    let chance = select(p.masked_chance, p.decoded_chance, tokens[i] < p.mask);
    if (draw_uniform(${keyFor(PURPOSE.order)}, 0u) < chance) { tokens[i] = guess[i]; }`,
    random,
  ),
}));

/** Zeroes the rows of masked positions. */
export const hideKernel = family("hide", () => ({
  buffers: { tokens: "u32", x: "mut f32" },
  params: { count: "u32", width: "u32", mask: "u32" },
  ...overElements("if (tokens[i / p.width] >= p.mask) { x[i] = 0.0; }"),
}));

/** Per position: the token that it had, and the step at which it got it. */
export const stampKernel = family("stamp", () => ({
  buffers: { tokens: "u32", seen: "mut u32", stamps: "mut u32" },
  params: { count: "u32", step: "u32" },
  ...overElements("if (tokens[i] != seen[i]) { seen[i] = tokens[i]; stamps[i] = p.step; }"),
}));
