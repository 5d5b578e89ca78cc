/** The only place that knows bundled methods by name. An entry's folder is also its architecture's name in manifests, unless it says otherwise. */
import type { Catalog, CatalogEntry, ModelKind } from "../contract/types.ts";
import type { GeneratorMethod } from "./generators/generator.ts";
import * as maskgit from "./generators/maskgit.ts";
import * as gritVq from "./tokenizers/grit-vq.ts";
import type { TokenizerMethod } from "./tokenizers/tokenizer.ts";

/** The default pair comes with the worker. All other code waits until a model needs it. */
type Entry<Method> = CatalogEntry & { load(): Promise<Method> };

/** A folder has its model's id for a name, unless a generator of the same id has taken that. */
const entries = <Method>(list: (Omit<Entry<Method>, "folder"> & { folder?: string })[]): Entry<Method>[] =>
  list.map((entry) => ({ folder: entry.id, ...entry }));

export const METHODS = {
  generator: entries<GeneratorMethod>([
    {
      id: "maskgit",
      title: "MaskGIT",
      summary: "Guesses every token at once, keeps the guesses it is surest of, and repeats.",
      bytes: 3037428,
      tokenizer: "grit-vq",
      load: async () => maskgit,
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
      latest: "pixels",
      load: () => import("./generators/addp.ts"),
    },
    {
      id: "vq-lcmd",
      title: "VQ-LCMD",
      summary: "Gives each position a noisy vector, and denoises them all together until each names a token.",
      bytes: 3625904,
      tokenizer: "grit-vq",
      latest: "longer",
      load: () => import("./generators/vq-lcmd.ts"),
    },
    {
      id: "raster",
      title: "Raster",
      summary: "Draws one token at a time in reading order, and remembers the earlier ones in a cache.",
      bytes: 3037428,
      tokenizer: "grit-vq",
      load: () => import("./generators/raster.ts"),
    },
    {
      id: "lpd",
      title: "LPD",
      summary: "Grows the picture from one cell, in groups that lie near what is finished and far from each other.",
      bytes: 3038196,
      tokenizer: "grit-vq",
      load: () => import("./generators/lpd.ts"),
    },
    {
      id: "checkerboard",
      title: "Checkerboard",
      summary: "Draws the picture at 8, 16, 32 and 64 px, each time in a few evenly spread blocks.",
      bytes: 3355452,
      tokenizer: "grit-vq",
      load: () => import("./generators/checkerboard.ts"),
    },
    {
      id: "d-ar",
      title: "D-AR",
      summary: "Draws a line of tokens, and sharpens the whole picture by one diffusion step for every few.",
      bytes: 1257628,
      tokenizer: "d-ar",
      load: () => import("./generators/d-ar.ts"),
    },
    {
      id: "mar",
      title: "MAR",
      summary:
        "Draws continuous tokens in a random order, each by a small diffusion, and reuses most of its last pass.",
      bytes: 2950608,
      tokenizer: "l-detok",
      load: () => import("./generators/mar.ts"),
    },
    {
      id: "dit",
      title: "DiT",
      summary: "Denoises all the continuous tokens together, and recomputes only some of them in each layer.",
      bytes: 2406008,
      tokenizer: "l-detok",
      load: () => import("./generators/dit.ts"),
    },
    {
      id: "rae",
      title: "RAE",
      summary: "Denoises the wide tokens of a frozen vision model, and decodes them as a picture.",
      bytes: 6041016,
      tokenizer: "rae",
      load: () => import("./generators/rae.ts"),
    },
    {
      id: "resgen",
      title: "ResGEN",
      summary: "Guesses the sum of all that each position still hides, and keeps the coarsest ids of that guess.",
      bytes: 2282440,
      tokenizer: "rvq",
      load: () => import("./generators/resgen.ts"),
    },
    {
      id: "wetok",
      title: "WeTok",
      summary: "Draws one position at a time in reading order, and that position's bits in groups.",
      bytes: 3032688,
      tokenizer: "wetok",
      load: () => import("./generators/wetok.ts"),
    },
    {
      id: "bld",
      title: "Binary Latent Diffusion",
      summary: "Starts from fair coins, and at each step predicts which of the bits are the wrong way up.",
      bytes: 2430128,
      tokenizer: "bld",
      load: () => import("./generators/bld.ts"),
    },
    {
      id: "mvq",
      title: "MVQ",
      summary: "Draws a handful of codes and one more that corrects them, and varies the correction by a random mask.",
      bytes: 1676120,
      tokenizer: "mvq",
      load: () => import("./generators/mvq.ts"),
    },
    {
      id: "fashion",
      architecture: "maskgit",
      title: "Fashion",
      summary: "MaskGIT again, trained on a folder of 32 px photographs of clothes.",
      bytes: 1052476,
      tokenizer: "fashion",
      load: async () => maskgit,
    },
  ]),
  tokenizer: entries<TokenizerMethod>([
    {
      id: "grit-vq",
      title: "GRIT-VQ",
      summary: "Describes each 8×8 square of pixels by the nearest of 2,048 learned codes.",
      bytes: 2932648,
      load: async () => gritVq,
    },
    {
      id: "d-ar",
      folder: "d-ar-tokenizer",
      title: "D-AR tokenizer",
      summary: "Describes a 64 px face by a line of 32 tokens, from coarse to fine, and decodes them by diffusion.",
      bytes: 2831528,
      load: () => import("./tokenizers/d-ar.ts"),
    },
    {
      id: "l-detok",
      title: "l-DeTok",
      summary: "Describes each 8×8 square by 16 numbers, which it learned to decode through heavy noise.",
      bytes: 2050656,
      load: () => import("./tokenizers/l-detok.ts"),
    },
    {
      id: "ssdd",
      title: "SSDD",
      summary: "Decodes l-DeTok's latents by a diffusion over pixels that was distilled into one step.",
      bytes: 4668144,
      decodes: "l-detok",
      load: () => import("./tokenizers/ssdd.ts"),
    },
    {
      id: "epsilon-vae",
      title: "ε-VAE",
      summary: "Decodes l-DeTok's latents by three steps of a diffusion that learned against a discriminator.",
      bytes: 2564160,
      decodes: "l-detok",
      load: () => import("./tokenizers/epsilon-vae.ts"),
    },
    {
      id: "rae",
      folder: "rae-tokenizer",
      title: "RAE tokenizer",
      summary: "Describes a 64 px face by 16 of DINOv2's tokens, each of 384 numbers.",
      bytes: 3374200,
      encoder: { repository: "facebook/dinov2-small", bytes: 88249960 },
      load: () => import("./tokenizers/rae.ts"),
    },
    {
      id: "l-dae",
      title: "l-DAE",
      summary: "Describes each 8×8 square by its 16 principal components, and learned features by denoising them.",
      bytes: 1305620,
      tools: ["denoise", "features"],
      load: () => import("./tokenizers/l-dae.ts"),
    },
    {
      id: "rvq",
      title: "RVQ",
      summary: "Describes each 8×8 square by eight codes, each of which corrects the sum of those before it.",
      bytes: 2177576,
      load: () => import("./tokenizers/rvq.ts"),
    },
    {
      id: "wetok",
      folder: "wetok-tokenizer",
      title: "WeTok tokenizer",
      summary: "Describes each 8×8 square by 40 signs, and draws its fine detail from noise.",
      bytes: 1917784,
      load: () => import("./tokenizers/wetok.ts"),
    },
    {
      id: "bld",
      folder: "bld-tokenizer",
      title: "BLD tokenizer",
      summary: "Describes each 8×8 square by 32 bits, drawn with the chances that its encoder gives.",
      bytes: 1846584,
      load: () => import("./tokenizers/bld.ts"),
    },
    {
      id: "mvq",
      folder: "mvq-tokenizer",
      title: "MVQ tokenizer",
      summary: "Describes a 64 px face by a handful of codes, one more that corrects them, and a mask over that one.",
      bytes: 3759992,
      tools: ["correction"],
      load: () => import("./tokenizers/mvq.ts"),
    },
    {
      id: "fashion",
      folder: "fashion/tokenizer",
      architecture: "grit-vq",
      title: "Fashion tokenizer",
      summary: "GRIT-VQ again, trained on grey photographs of clothes.",
      bytes: 1311160,
      load: async () => gritVq,
    },
  ]),
};

export const methodOf = (kind: ModelKind, architecture: string): Entry<GeneratorMethod | TokenizerMethod> | undefined =>
  METHODS[kind].find(({ folder }) => folder === architecture);

export const idOf = ({ kind, architecture }: { kind: ModelKind; architecture: string }): string =>
  methodOf(kind, architecture)?.id ?? architecture;

/** The tokenizer's own id, and then those of the others that decode its tokens. */
export function decodersOf(tokenizer: { kind: ModelKind; architecture: string }): string[] {
  const own = idOf(tokenizer);
  return [own, ...METHODS.tokenizer.filter(({ decodes }) => decodes === own).map(({ id }) => id)];
}

const listed = (list: Entry<unknown>[]): CatalogEntry[] => list.map(({ load: _, ...entry }) => entry);

export const CATALOG: Catalog = { generators: listed(METHODS.generator), tokenizers: listed(METHODS.tokenizer) };
