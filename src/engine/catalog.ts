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
    {
      id: "reddit",
      title: "ReDDiT",
      summary: "Turns noise tokens into picture tokens at random, and draws the remaining noise afresh at each step.",
      bytes: 3040368,
      tokenizer: "grit-vq",
      load: () => import("./generators/reddit.ts"),
    },
    {
      id: "dpc",
      title: "DPC",
      summary: "Fills the whole grid, lets a second network throw out the tokens that look wrong, and repeats.",
      bytes: 4593024,
      tokenizer: "grit-vq",
      load: () => import("./generators/dpc.ts"),
    },
    {
      id: "addp",
      title: "ADDP",
      summary: "Paints its present guess as pixels at every step, and reads the next tokens off that picture.",
      bytes: 3165932,
      tokenizer: "grit-vq",
      load: () => import("./generators/addp.ts"),
    },
    {
      id: "vq-lcmd",
      title: "VQ-LCMD",
      summary: "Gives each position a noisy vector, and denoises them all together until each names a token.",
      bytes: 3625904,
      tokenizer: "grit-vq",
      load: () => import("./generators/vq-lcmd.ts"),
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
