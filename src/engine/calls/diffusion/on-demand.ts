/** All that the worker's own script holds of this folder. Loading a diffusion pipeline calls it, and so stores the rest. */
export const diffusionCalls = () => import("./calls.ts");
