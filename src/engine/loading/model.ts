/** Models that are on the device, and the pipeline that they make up. */
import type { SmaltiError } from "../../contract/errors.ts";
import type { Job } from "../../contract/job.ts";
import { invalidModel } from "../../contract/schema.ts";
import type { Tensor } from "../device/device.ts";
import type { GeneratorMethod, GeneratorNetwork } from "../generators/generator.ts";
import type { TokenizerNetwork } from "../nn/tokenizer.ts";
import type { TokenizerMethod } from "../tokenizers/tokenizer.ts";
import type { Manifest } from "../weights/manifest.ts";

export interface Model<Network = unknown, Method = unknown> {
  method: Method;
  network: Network;
  manifest: Manifest;
  /** Which of the manifest's sets of weights this is. */
  variant: string;
  tensors: Tensor[];
  users: number;
}

/** A network whose weights can leave the device and come back, while the other networks of its model stay. */
export interface Resident {
  /** From the cache, or else from where they came. */
  load(job: Job): Promise<void>;
  /** Takes effect after the calls that are already queued. The network must not run before it is loaded again. */
  unload(): Promise<void>;
}

/** What a caller holds: a tokenizer, alone or under a generator. */
export interface Pipeline {
  tokenizer: Model<TokenizerNetwork, Omit<TokenizerMethod, "build">>;
  generator?: Model<GeneratorNetwork, Omit<GeneratorMethod, "build">>;
  /** Whether this load left all of the weights in the cache, or had them on the user's own device. */
  cached: boolean;
  /** A published checkpoint's networks, by component. */
  components?: Record<string, Resident>;
}

export function checkPair({ generator, tokenizer }: Pipeline): void {
  if (!generator) return;
  const wanted = generator.network;
  const given = tokenizer.network;
  const differs = (what: string): SmaltiError =>
    invalidModel(generator.manifest.location, `has another ${what} than its tokenizer`);
  if (wanted.codes !== given.codes) throw differs("number of codes");
  const side = given.size && given.stride && given.size / given.stride;
  if (wanted.length !== given.length || (side && wanted.grid !== side)) throw differs("arrangement of tokens");
  if (wanted.depth !== given.depth || wanted.progressive !== given.progressive) throw differs("depth of tokens");
  if (wanted.stride && wanted.stride !== given.stride) throw differs("patch size");
  if (wanted.latent && wanted.latent !== given.latent) throw differs("length of code vector");
}
