/** What a layer's up · down is multiplied by, from PEFT's LoraConfig or from the layer's own alpha. */
import * as v from "valibot";
import { show } from "../../../contract/options.ts";
import { parse } from "../../../contract/schema.ts";
import type { FittedLayer } from "./fit.ts";
import { notPlain } from "./keys.ts";

/** These initialisations change the base model's weights too, and the file does not have that change. */
const CHANGING_THE_BASE = /^(pissa|olora|corda|loftq)/i;

function isPattern(source: string): boolean {
  try {
    return !!new RegExp(source);
  } catch {
    return false;
  }
}

const Alpha = v.pipe(v.number(), v.finite());

/** `r` and `rank_pattern` only repeat what the factors' shapes say. */
const LoraConfig = v.object({
  peft_type: v.nullish(v.string(), "LORA"),
  lora_alpha: v.nullish(Alpha),
  alpha_pattern: v.nullish(v.record(v.pipe(v.string(), v.check(isPattern, "Not a regular expression")), Alpha), {}),
  use_rslora: v.nullish(v.boolean(), false),
  init_lora_weights: v.optional(v.unknown()),
});

/** diffusers keeps all components' settings in one object, each under its component's name and a dot. */
function configOf(settings: Record<string, unknown>, component: string, location: string) {
  const own = Object.entries(settings).map(([key, value]) => [key.replace(`${component}.`, ""), value]);
  const config = parse(LoraConfig, Object.fromEntries(own), location);
  const { peft_type: type, init_lora_weights: init } = config;
  if (type !== "LORA") throw notPlain(location, `has peft_type = ${show(type)}`);
  if (CHANGING_THE_BASE.test(String(init))) throw notPlain(location, `has init_lora_weights = ${show(init)}`);
  return config;
}

/** Gives the scale for the value of the layer's `alpha` tensor, if it has one. With no alpha anywhere, it is 1. */
export function scalingOf(
  { component, module, down }: FittedLayer,
  settings: Record<string, unknown>,
  location: string,
): (alpha?: number) => number {
  const config = configOf(settings, component, location);
  const rank = down.shape[0] as number;
  const bare = module.replace(/^text_model\./, "");
  const names = [bare, `text_model.${bare}`];
  const [, patterned] =
    Object.entries(config.alpha_pattern).find(([pattern]) =>
      names.some((name) => new RegExp(`^(.*\\.)?(${pattern})$`).test(name)),
    ) ?? [];
  return (alpha = patterned ?? config.lora_alpha ?? rank) => alpha / (config.use_rslora ? Math.sqrt(rank) : rank);
}
