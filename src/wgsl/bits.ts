/** Ids that are groups of `width` bits, the first of which is the least. An id of 2^width or more is masked. */
import { overElements } from "./elementwise.ts";
import { family } from "./kernel.ts";
import { PURPOSE, random } from "./random.ts";

const sigmoid = "fn sigmoid(x: f32) -> f32 { return 1.0 / (1.0 + exp(-clamp(x, -80.0, 80.0))); }";

/** A bit is 1 where its value is positive or, if `drawn`, with the chance that this is the logit of. */
export const packKernel = family("pack", () => ({
  buffers: { x: "f32", out: "mut u32" },
  params: { count: "u32", width: "u32", depth: "u32", positions: "u32", drawn: "u32", seed: "u32" },
  ...overElements(
    /* wgsl */ `
    let key = stream(p.seed, 0u, 0u, i / p.depth % p.positions, ${PURPOSE.token}u);
    var id = 0u;
    for (var bit = 0u; bit < p.width; bit++) {
      let value = x[i * p.width + bit];
      watch(value);
      let coin = draw_uniform(key, i % p.depth * p.width + bit);
      id |= u32(select(value > 0.0, sigmoid(value) > coin, p.drawn != 0u)) << bit;
    }
    out[i] = id;`,
    random + sigmoid,
  ),
}));

export const signsKernel = family("signs", () => ({
  buffers: { ids: "u32", out: "mut f32" },
  params: { count: "u32", width: "u32" },
  ...overElements(/* wgsl */ `
    let id = ids[i / p.width];
    out[i] = select(0.0, 2.0 * f32((id >> (i % p.width)) & 1u) - 1.0, id >> p.width == 0u);`),
}));

/** [B, J, channels]: each picture's vector, with the channels that each of J masks switches off. */
export const switchKernel = family("switch", () => ({
  buffers: { x: "f32", masks: "u32", out: "mut f32" },
  params: { count: "u32", width: "u32", channels: "u32", hypotheses: "u32", listed: "u32" },
  ...overElements(/* wgsl */ `
    let id = masks[i / p.width % p.listed];
    out[i] = f32((id >> (i % p.width)) & 1u) * x[i / (p.channels * p.hypotheses) * p.channels + i % p.channels];`),
}));

/**
 * One step of Bernoulli diffusion, from the logits of a flip: guidance, temperature, the posterior and the draw.
 * k_t and k_s are the shares of the signal that are left at this time and at the earlier one.
 */
export const posteriorKernel = family("posterior", () => ({
  buffers: { logits: "f32", kept: "u32", state: "mut u32", guess: "mut u32" },
  params: {
    ...({ count: "u32", width: "u32", ids: "u32", seed: "u32", step: "u32", mixed: "u32" } as const),
    ...({ guided: "u32", guidance: "f32", sharpness: "f32", k_t: "f32", k_s: "f32" } as const),
  },
  ...overElements(
    /* wgsl */ `
    let key = stream(p.seed, i / p.ids, p.step, i % p.ids, ${PURPOSE.token}u);
    var next = 0u;
    var likeliest = 0u;
    for (var bit = 0u; bit < p.width; bit++) {
      let z = f32((state[i] >> bit) & 1u);
      let open = logits[(p.guided * p.count + i) * p.width + bit];
      watch(open + logits[i * p.width + bit]);
      let flipped = sigmoid((open + p.guidance * (logits[i * p.width + bit] - open)) * p.sharpness);
      let clean = mix(flipped, 1.0 - flipped, z);
      let chance = select(posterior(clean, z), mix(posterior(0.0, z), posterior(1.0, z), clean), p.mixed != 0u);
      next |= u32(draw_uniform(key, bit) < chance) << bit;
      likeliest |= u32(clean > 0.5) << bit;
    }
    let keeps = kept[i] >> p.width == 0u;
    guess[i] = select(likeliest, kept[i], keeps);
    state[i] = select(select(next, likeliest, p.k_s == 1.0), kept[i], keeps);`,
    /* wgsl */ `${random}${sigmoid}
    fn decayed(chance: f32, k: f32) -> f32 { return k * chance + (1.0 - k) / 2.0; }
    fn posterior(clean: f32, z: f32) -> f32 {
      let u = decayed(clean, p.k_s);
      let v = decayed(z, p.k_t / max(p.k_s, 1e-20));
      return u * v / (u * v + (1.0 - u) * (1.0 - v));
    }`,
  ),
}));

/** A row of x has a logit for a flip of either value and then one for a clean 1, for each bit. */
export const flipsKernel = family("flips", () => ({
  buffers: { x: "f32", signs: "f32", out: "mut f32" },
  params: { count: "u32", bits: "u32", signed: "u32" },
  ...overElements("let at = i + i / p.bits * p.bits; out[i] = x[at] - signs[i % p.signed] * x[at + p.bits];"),
}));
