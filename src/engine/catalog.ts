/** The only place that knows methods by name. An entry's id is also its architecture's name in manifests. */
import type { Catalog, CatalogEntry } from "../types.ts";
import type { GeneratorMethod } from "./generators/generator.ts";
import type { TokenizerMethod } from "./tokenizers/tokenizer.ts";

type Entry<Method> = CatalogEntry & { load(): Promise<Method> };

export const METHODS: { generator: Entry<GeneratorMethod>[]; tokenizer: Entry<TokenizerMethod>[] } = {
  generator: [
    {
      id: "maskgit",
      title: "MaskGIT",
      summary: "Guesses every token at once, keeps the guesses it is surest of, and repeats.",
      bytes: 3037428,
      tokenizer: "grit-vq",
      load: () => import("./generators/maskgit.ts"),
    },
  ],
  tokenizer: [
    {
      id: "grit-vq",
      title: "GRIT-VQ",
      summary: "Describes each 8×8 square of pixels by the nearest of 2,048 learned codes.",
      bytes: 2218176,
      load: () => import("./tokenizers/grit-vq.ts"),
    },
  ],
};

const listed = (entries: Entry<unknown>[]): CatalogEntry[] => entries.map(({ load: _, ...entry }) => entry);

export const CATALOG: Catalog = { generators: listed(METHODS.generator), tokenizers: listed(METHODS.tokenizer) };
