import { invalid } from "../../../contract/options.ts";
import type { Tool } from "../../../contract/types.ts";
import { CATALOG, idOf } from "../../catalog.ts";
import type { TokenizerNetwork } from "../../nn/tokenizer.ts";
import type { Tokenizer } from "../codes.ts";

/** The tool, and the side of the pictures that it takes. */
export function toolOf<Name extends Tool>(
  { network, manifest }: Tokenizer,
  name: Name,
): [NonNullable<TokenizerNetwork[Name]>, number] {
  const tool = network[name];
  const { size } = network;
  if (tool && size) return [tool as NonNullable<TokenizerNetwork[Name]>, size];
  const others = CATALOG.tokenizers.filter(({ tools }) => tools?.includes(name)).map(({ id }) => id);
  throw invalid(`${idOf(manifest)} does not offer ${name}. Load a tokenizer that does: ${others.join(", ")}.`);
}
