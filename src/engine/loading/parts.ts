/** The folders that make up one of Smalti's own models: a tokenizer, and perhaps a generator that names it. */
import { checkChoice, show } from "../../contract/options.ts";
import { invalidModel } from "../../contract/schema.ts";
import type { ModelKind } from "../../contract/types.ts";
import { METHODS, methodOf } from "../catalog.ts";
import { storedManifest } from "../weights/cache/records.ts";
import { readManifest } from "../weights/download.ts";
import type { Folder } from "../weights/hosts/folder.ts";
import { MANIFEST_FILE, type Manifest, STANDARD, variantsOf, type WeightFile } from "../weights/manifest.ts";
import type { Search } from "./locate.ts";
import { bundledFolder, type Hosts, type Source } from "./sources.ts";

export interface Part {
  folder: Folder;
  manifest: Manifest;
  variant: string;
  files: WeightFile[];
}

function choose(kind: ModelKind, folder: Folder, manifest: Manifest, wanted: unknown = STANDARD): Part {
  if (manifest.kind !== kind)
    throw invalidModel(manifest.location, `describes a ${manifest.kind}`, `Choose a ${kind}'s folder.`);
  const variants = variantsOf(manifest);
  const variant = checkChoice("variant", wanted, [...variants.keys()]);
  return { folder, manifest, variant, files: variants.get(variant) as WeightFile[] };
}

export function entryOf({ kind, architecture, location }: Manifest) {
  const entry = methodOf(kind, architecture);
  if (entry) return entry;
  const known = METHODS[kind].filter((own) => !own.architecture).map(({ folder }) => folder);
  throw invalidModel(location, `has the architecture ${show(architecture)}`, `This release runs: ${known.join(", ")}.`);
}

/** Where a generator's tokenizer may be: beside it or inside it, or else among the bundled ones. */
function placesOf(hosts: Hosts, source: Source, folder: Folder, name: string): Folder[] {
  const id = methodOf("tokenizer", name)?.id;
  const inside = folder.at(name);
  const beside = folder.at(`../${name}`);
  if (!id) return [inside, beside];
  const bundled = bundledFolder(hosts, id, "tokenizer");
  if ("id" in source) return [bundled];
  return folder.remote ? [beside, inside, bundled] : [inside, beside, bundled];
}

/** The tokenizer, and then any generator. */
export async function partsOf(
  hosts: Hosts,
  source: Source,
  { folder, manifest, stored }: { folder: Folder; manifest: Manifest; stored?: boolean },
  { kind = manifest.kind, variant, signal }: Search,
): Promise<Part[]> {
  const own = choose(kind, folder, manifest, variant);
  entryOf(manifest);
  if (kind === "tokenizer") return [own];

  const { tokenizer: name, vocabulary, location } = manifest;
  if (!name) throw invalidModel(location, "names no tokenizer");
  async function tokenizerAt(place: Folder, known?: Manifest): Promise<Part> {
    const found = choose("tokenizer", place, known ?? (await readManifest(place, signal)));
    if (found.manifest.vocabulary === vocabulary) return found;
    const problem = `was trained on other tokens than those of ${found.manifest.location}`;
    throw invalidModel(location, problem, "Publish it with its own tokenizer.");
  }
  const places = placesOf(hosts, source, folder, name);
  for (const place of stored ? places : []) {
    const known = await storedManifest(place.locate(MANIFEST_FILE));
    if (known?.vocabulary === vocabulary) return [await tokenizerAt(place, known), own];
  }
  const errors: unknown[] = [];
  for (const place of places) {
    const found = await tokenizerAt(place).catch((error: unknown) => void errors.push(error));
    if (found) return [found, own];
  }
  throw errors[0];
}
