/** `engine.storage`: the models in the cache, of either format. */
import type { StoredModel } from "../../contract/types.ts";
import { idOf, METHODS, methodOf } from "../catalog.ts";
import type { Hosts } from "../loading/locate.ts";
import { listCheckpoints, removeCheckpoint, storedCheckpoints } from "../weights/checkpoint-cache.ts";
import { remoteFolder } from "../weights/host.ts";
import { listManifests, removeManifest, storedManifests } from "../weights/manifest-cache.ts";

/** A bundled model goes by its id in the catalogue, and any other by its method's. */
export async function listStored({ weightsUrl }: Hosts): Promise<StoredModel[]> {
  const bundled = remoteFolder(weightsUrl);
  const named = (await listManifests()).map(({ id: architecture, ...model }) => {
    const entry = METHODS[model.kind].find(({ folder }) => bundled.locate(`${folder}/`) === model.url);
    return { ...model, id: entry?.id ?? idOf({ kind: model.kind, architecture }) };
  });
  return [...named, ...(await listCheckpoints())];
}

export async function removeStored(url: string): Promise<void> {
  await removeManifest(url);
  await removeCheckpoint(url);
}

/** Loads the code that opening each stored model would. */
export async function loadStoredCode(): Promise<void> {
  for (const { kind, architecture } of await storedManifests()) await methodOf(kind, architecture)?.load();
  for (const checkpoint of await storedCheckpoints()) {
    const { modulesOf } = await import("../loading/diffusers/loader.ts");
    await modulesOf(checkpoint);
  }
}
