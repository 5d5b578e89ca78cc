import { range } from "./reference.ts";

/** A map [H, W, C], cut into bands of so many lines. */
export const bandsOf = (gpu, x, { H, W, C }, lines) =>
  range(Math.ceil(H / lines)).map((i) => {
    const own = x.slice(i * lines * W * C, (i + 1) * lines * W * C);
    return gpu.upload(own, [1, own.length / (W * C), W, C]);
  });
