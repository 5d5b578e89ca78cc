/** All that the worker's own script holds of this folder. Loading a tokenizer that has tools loads the rest. */
import type { Tool } from "../../../contract/types.ts";
import type { TokenizerNetwork } from "../../nn/tokenizer.ts";

const TOOLS: Tool[] = ["denoise", "features", "correction"];

export const toolsOf = (network: TokenizerNetwork): Tool[] => TOOLS.filter((tool) => network[tool]);

export const toolCalls = () => import("./calls.ts");
