/** Downloads a repository's files once, to a folder that the development server serves. */
import { existsSync, mkdirSync, renameSync, writeFileSync } from "node:fs";
import { hubFolder } from "../src/engine/weights/hosts/host.ts";

/** Resolves with the folder's path on that server. */
export async function hubCopy(repository: string, paths: string[]): Promise<string> {
  const copy = `node_modules/.cache/hub/${repository}`;
  mkdirSync(copy, { recursive: true });
  for (const path of paths.filter((own) => !existsSync(`${copy}/${own}`))) {
    const { body } = await hubFolder(repository).open(path, AbortSignal.timeout(600_000));
    writeFileSync(`${copy}/${path}.part`, Buffer.from(await new Response(body).arrayBuffer()));
    renameSync(`${copy}/${path}.part`, `${copy}/${path}`);
  }
  return `/${copy}/`;
}

export const copyOfDinov2 = (): Promise<string> => hubCopy("facebook/dinov2-small", ["model.safetensors"]);

export const copyOfDdpm = (): Promise<string> =>
  hubCopy("google/ddpm-cifar10-32", [
    "model_index.json",
    "config.json",
    "scheduler_config.json",
    "diffusion_pytorch_model.safetensors",
  ]);
