/** Kernels for Gaussian diffusion on [B, T, D]. */
import { overElements } from "./elementwise.ts";
import { family } from "./kernel.ts";

/** Every first-order solver's step is this weighted sum. If `guided`, `clean` holds both branches, the conditional first. */
export const denoiseKernel = family("denoise", (noisy: boolean, guided: boolean) => ({
  buffers: { clean: "f32", noise: noisy && "f32", z: "mut f32" },
  params: { count: "u32", ofState: "f32", ofClean: "f32", ofNoise: "f32", guidance: "f32" },
  ...overElements(/* wgsl */ `
    let end = ${guided ? "p.guidance * clean[i] + (1.0 - p.guidance) * clean[p.count + i]" : "clean[i]"};
    z[i] = p.ofState * z[i] + p.ofClean * end${noisy ? " + p.ofNoise * noise[i]" : ""};`),
}));

/** logits += softplus(evidence + offset). Evidence rows may be longer, and repeat for each guidance branch. */
export const addEvidenceKernel = family("add-evidence", () => ({
  buffers: { evidence: "f32", logits: "mut f32" },
  params: { count: "u32", codes: "u32", rows: "u32", stride: "u32", offset: "f32" },
  ...overElements(/* wgsl */ `
    let e = evidence[i / p.codes % p.rows * p.stride + i % p.codes] + p.offset;
    logits[i] += max(e, 0.0) + log(1.0 + exp(-min(abs(e), 80.0)));`),
}));

/** One step of a flow towards `signal` times the predicted picture, with Adams-Bashforth momentum on the velocity. */
export const flowKernel = family("flow", () => ({
  buffers: { clean: "f32", velocity: "mut f32", x: "mut f32" },
  params: { count: "u32", signal: "f32", remaining: "f32", stride: "f32", momentum: "f32", gain: "f32" },
  ...overElements(/* wgsl */ `
    let v = (p.signal * clean[i] - x[i]) / p.remaining;
    // Before the first step, the buffer holds anything at all.
    let before = select(velocity[i], v, p.momentum == 0.0);
    x[i] = p.gain * (x[i] + p.stride * (v + p.momentum * (v - before)));
    velocity[i] = v;`),
}));
