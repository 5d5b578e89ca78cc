/**
 * The only place in the studio that knows models by name. The shelf asks no host until a card is opened, so a published
 * model's licence is written here, and its size as its networks' shapes give it. The opened card has its host's word.
 */
import type { CatalogEntry } from "../../../index.ts";
import type { Needs } from "./fit.ts";

export const GROUPS = {
  prompt: { title: "From a prompt", about: "Type what you want. These are large, and slow without a real GPU." },
  class: { title: "From a class", about: "Choose what to draw from a list." },
  papers: { title: "The papers", about: "Small models that show how each method works." },
};

export interface ShelfModel {
  group: keyof typeof GROUPS;
  title: string;
  draws: string;
  checked: string;
  bytes: number;
  license?: string;
  /** The files that replace parts of its repository. `bytes` and `needs` are with these. */
  components?: Record<string, string>;
  needs?: Needs;
}

/** What Compare starts with: one method that guesses everywhere at once, one in reading order, and one between. */
export const FIRST_COMPARED = ["maskgit", "raster", "lpd"];

const UNTRIED = "on random weights. Its trained weights are untried.";
const AT_FULL_SIZE = `Its networks match diffusers at full width, ${UNTRIED}`;
const IN_MINIATURE = `A miniature of it matches diffusers, ${UNTRIED}`;
export const UNCHECKED = "Not checked by us. Other models of its kind match their reference, most on random weights.";

const AS_ITS_AUTHORS = `Its networks match its authors' code at full width, ${UNTRIED}`;
const IMAGENET = "Photographs at 256 px of a thousand animals and things";

const onHub = (repository: string, file: string): string => `https://huggingface.co/${repository}/blob/main/${file}`;

/** By repository, or by the link to a lone file. */
export const PUBLISHED: Record<string, ShelfModel> = {
  "stabilityai/sd-turbo": {
    group: "prompt",
    title: "SD-Turbo",
    draws: "Photographs and illustrations at 512 px, in one step. The one to try first.",
    checked: AT_FULL_SIZE,
    bytes: 2.58e9,
    license: "Stability AI Community",
  },
  "segmind/tiny-sd": {
    group: "prompt",
    title: "Tiny SD",
    draws: "A slimmed Stable Diffusion 1.5, at 512 px. The smallest download here.",
    checked: IN_MINIATURE,
    bytes: 1.06e9,
    license: "CreativeML OpenRAIL-M",
  },
  "stable-diffusion-v1-5/stable-diffusion-v1-5": {
    group: "prompt",
    title: "Stable Diffusion 1.5",
    draws: "Photographs and illustrations at 512 px, in 20 steps. Many LoRAs are made for it.",
    checked: AT_FULL_SIZE,
    bytes: 2.13e9,
    license: "CreativeML OpenRAIL-M",
  },
  "SimianLuo/LCM_Dreamshaper_v7": {
    group: "prompt",
    title: "LCM Dreamshaper",
    draws: "Painterly portraits and scenes at 768 px, in four steps.",
    checked: IN_MINIATURE,
    bytes: 4.27e9,
    license: "MIT",
  },
  "stabilityai/sdxl-turbo": {
    group: "prompt",
    title: "SDXL-Turbo",
    draws: "SD-Turbo's larger sibling: 512 px, in one step.",
    checked: IN_MINIATURE,
    bytes: 6.94e9,
    license: "Stability AI, non-commercial",
  },
  "black-forest-labs/FLUX.2-klein-4B": {
    group: "prompt",
    title: "FLUX.2 klein",
    draws: "Photographs and illustrations at 1,024 px, in four steps. It also edits a picture as you tell it to.",
    checked: AT_FULL_SIZE,
    bytes: 4.7e9,
    license: "Apache-2.0",
    components: {
      transformer: onHub("unsloth/FLUX.2-klein-4B-GGUF", "flux-2-klein-4b-Q4_K_M.gguf"),
      text_encoder: onHub("unsloth/Qwen3-4B-GGUF", "Qwen3-4B-Q4_K_M.gguf"),
    },
    needs: {
      webGpu: true,
      bytes: 3.5e9,
      remark: "That is at 512 px. At 1,024 px, it needs about 5 GB.",
    },
  },
  "amused/amused-256": {
    group: "prompt",
    title: "aMUSEd",
    draws: "Illustrations at 256 px, filled in tile by tile.",
    checked: AT_FULL_SIZE,
    bytes: 1.75e9,
    license: "OpenRAIL++",
  },
  "facebook/DiT-XL-2-256": {
    group: "class",
    title: "DiT-XL/2",
    draws: `${IMAGENET}.`,
    checked: AT_FULL_SIZE,
    bytes: 3.33e9,
    license: "CC BY-NC 4.0",
  },
  [onHub("FoundationVision/LlamaGen", "c2i_B_256.pt")]: {
    group: "class",
    title: "LlamaGen-B",
    draws: `${IMAGENET}, a token at a time. The smallest download of these.`,
    checked: AS_ITS_AUTHORS,
    bytes: 732e6,
    license: "MIT",
  },
  [onHub("mit-han-lab/lpd_l_256", "lpd_l_256.pth")]: {
    group: "class",
    title: "LPD-L",
    draws: `${IMAGENET}, in 20 passes.`,
    checked: AS_ITS_AUTHORS,
    bytes: 1.64e9,
    license: "MIT",
  },
  [onHub("jadechoghari/mar", "mar-base.safetensors")]: {
    group: "class",
    title: "MAR-B",
    draws: `${IMAGENET}, in a random order. This mirror's weights are reported to be the weaker, non-EMA ones.`,
    checked: AS_ITS_AUTHORS,
    bytes: 1.1e9,
    license: "MIT",
  },
  [onHub("jjiaweiyang/l-DeTok", "mar_base.pth")]: {
    group: "class",
    title: "l-DeTok MAR-B",
    draws: `${IMAGENET}, by MAR on l-DeTok's latents.`,
    checked: AS_ITS_AUTHORS,
    bytes: 1.52e9,
    license: "MIT",
  },
  [onHub("showlab/D-AR", "D-AR-L-360K.pt")]: {
    group: "class",
    title: "D-AR-L",
    draws: `${IMAGENET}, which sharpen as their tokens arrive.`,
    checked: AS_ITS_AUTHORS,
    bytes: 2.57e9,
    license: "MIT",
  },
  [onHub("deigen/checkerboardgen", "pretrained_models/checkerboard-L-2x/checkpoint-last.pth")]: {
    group: "class",
    title: "Checkerboards L-2x",
    draws: `${IMAGENET}, from coarse to fine in 17 passes.`,
    checked: AS_ITS_AUTHORS,
    bytes: 1.66e9,
    license: "Apache-2.0",
  },
  "google/ddpm-cifar10-32": {
    group: "papers",
    title: "DDPM",
    draws: "Photographs at 32 px of animals and vehicles, out of pure noise. It takes no request.",
    checked: "Its trained weights draw what they draw in diffusers.",
    bytes: 143e6,
    license: "Apache-2.0",
  },
};

/** By pipeline: the networks that are too large to share the GPU. They take turns, and are published as GGUF files too. */
const LARGE_NETWORKS: Record<string, string[]> = {
  Flux2KleinPipeline: ["transformer", "text_encoder"],
};

export const largeNetworksOf = (pipeline = ""): string[] =>
  Object.hasOwn(LARGE_NETWORKS, pipeline) ? (LARGE_NETWORKS[pipeline] as string[]) : [];

/** The bundled models that do not draw faces. */
const OTHER_SUBJECTS: Record<string, Partial<ShelfModel>> = {
  fashion: { group: "class", draws: "Grey photographs at 32 px of ten kinds of clothes." },
};

export const drawsFaces = ({ id }: CatalogEntry): boolean => !Object.hasOwn(OTHER_SUBJECTS, id);

export const bundledModel = ({ id, title, summary, bytes }: CatalogEntry): ShelfModel => ({
  group: "papers",
  title,
  draws: `Cartoon faces. ${summary}`,
  checked: "Trained by us. Matches PyTorch on these weights.",
  bytes,
  ...OTHER_SUBJECTS[id],
});

export const publishedModel = (name: string): ShelfModel | undefined =>
  Object.hasOwn(PUBLISHED, name) ? PUBLISHED[name] : undefined;

const REPOSITORY_LINK = /^https:\/\/huggingface\.co\/([^/]+\/[^/]+)(?:\/(?:tree|resolve)\/main)?\/?$/;

/** Those that the shelf gives a repository, also if that is named by a link. */
export const usualComponents = (name: string): ShelfModel["components"] =>
  publishedModel(name.replace(REPOSITORY_LINK, "$1"))?.components;

/** Whether it names a model of the shelf, or a component of one. */
export const isOnShelf = (name: string): boolean =>
  Object.entries(PUBLISHED).some(([own, { components = {} }]) => [own, ...Object.values(components)].includes(name));
