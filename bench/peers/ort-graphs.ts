/** Every network's graph. Rows are handed this module, so that the site's page, which has no peers, leaves it out. */
export * from "./ort-flux.ts";
export * from "./ort-llamagen.ts";
export * from "./ort-models.ts";
export * from "./ort-published.ts";
export * from "./ort-stable-diffusion.ts";
