/** Rotary positions (Su et al., 2021): pairs of neighbouring channels rotate by each row's (cos, sin) table. */
import { overElements } from "./elementwise.ts";
import { family } from "./kernel.ts";

const TABLE_PARAMS = { count: "u32", pairs: "u32", head_pairs: "u32", positions: "u32" } as const;

const rotate =
  "fn rotated(v: vec2f, by: vec2f) -> vec2f { return vec2f(v.x * by.x - v.y * by.y, v.x * by.y + v.y * by.x); }";

/**
 * Rotates the queries of qkv in place, and writes the rotated keys and the values to a cache: from row `start` on, or
 * to the rows' own places, by which they then rotate too.
 */
export const appendKernel = family("append", (placed: boolean) => ({
  buffers: { table: "vec2f", key_table: "vec2f", places: "u32", qkv: "mut vec2f", cache: "mut vec2f" },
  params: { ...TABLE_PARAMS, rows: "u32", capacity: "u32", start: "u32" },
  ...overElements(
    /* wgsl */ `
    let row = i / p.pairs;
    let pair = i % p.pairs;
    let entry = ${placed ? "places[row]" : "row % p.positions"} * p.head_pairs + pair % p.head_pairs;
    let at = 3u * row * p.pairs + pair;
    let to = 2u * (row / p.rows * p.capacity + ${placed ? "places[row]" : "p.start + row % p.rows"}) * p.pairs + pair;
    qkv[at] = rotated(qkv[at], table[entry]);
    cache[to] = rotated(qkv[at + p.pairs], key_table[entry]);
    cache[to + p.pairs] = qkv[at + 2u * p.pairs];`,
    rotate,
  ),
}));
