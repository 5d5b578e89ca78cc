/** Finds the parts that `components` names. Each is stored by itself, so that several models may share it. */
import { SmaltiError } from "../../../contract/errors.ts";
import { invalid, show } from "../../../contract/options.ts";
import { invalidModel } from "../../../contract/schema.ts";
import { PIPELINES } from "../../published/catalog.ts";
import { type ComponentSpec, componentsIn, keyOf } from "../../published/components.ts";
import { Inventory } from "../../weights/cache/inventory.ts";
import { type Checkpoint, COMPONENT, type Component, INDEX_FILE } from "../../weights/checkpoint.ts";
import { type Folder, localFolder, NotFoundError, unlessNotFound } from "../../weights/hosts/folder.ts";
import { escaped } from "../../weights/hosts/hub.ts";
import { opened } from "../files/companions.ts";
import type { Form } from "../form.ts";
import { foldersOf, linkedFile, orStored, type Source } from "../sources.ts";
import type { Assembly, LocatedCheckpoint } from "../streaming/assembly.ts";
import { readComponent, readObject } from "./describe.ts";
import { type Query, readFile, storedFiles } from "./files.ts";

const MAX_NAMED = 4;

interface Wanted {
  /** In model_index.json, and in a `Checkpoint`. */
  name: string;
  key: string;
  spec: ComponentSpec;
  /** Only if its source is one file. */
  file?: string;
}

/** Where it is stored, within its folder. That folder's own model may be stored too. */
const pathOf = ({ name, file }: Wanted): string => file ?? `#${name}`;

/** Weights alone, which keep the pipeline's own configuration. */
async function readWeights(query: Query, path: string, { name, spec }: Wanted): Promise<Component> {
  if (!spec.weights) throw invalid(`components.${name} has no weights, and cannot be one file. Pass its folder.`);
  const location = query.folder.locate(path);
  const files = [await readFile(query, path)];
  return { className: "", location, weightsLocation: location, config: {}, extras: {}, files };
}

/** A repository of GGUF files has the same network several times over. */
function onlyGgufIn(folder: Folder): string | undefined {
  const paths = (folder.list?.() ?? []).filter((path) => /^[^/]+\.gguf$/.test(path));
  if (paths.length < 2) return paths[0] && folder.remote ? escaped(paths[0]) : paths[0];
  const named = paths.slice(0, MAX_NAMED).join(", ") + (paths.length > MAX_NAMED ? ", …" : "");
  throw invalidModel(
    folder.locate("") || "The chosen folder",
    `has several GGUF files (${named})`,
    "Pass one, or a link to it.",
  );
}

/** The folder is the component's own, or another pipeline's. */
async function readPart(query: Query, wanted: Wanted): Promise<Component> {
  const { name, spec, file = onlyGgufIn(query.folder) } = wanted;
  if (file) return readWeights(query, file, wanted);
  for (const prefix of [`${name}/`, ""]) {
    const config = await readObject(query, prefix + spec.config).catch(unlessNotFound);
    const className = config && (config._class_name ?? config.tokenizer_class ?? [config.architectures].flat()[0]);
    if (config) return readComponent(query, [prefix], className, spec);
  }
  const problem = `${query.folder.locate("") || "The chosen folder"} has no ${spec.config} for components.${name}.`;
  throw new NotFoundError("DOWNLOAD_FAILED", `${problem} Pass the component's folder, or a file of its weights.`);
}

async function describePart(
  given: Folder,
  wanted: Wanted,
  form: Form,
  signal: AbortSignal,
): Promise<LocatedCheckpoint> {
  const folder = await opened(given, form, signal);
  const query = { folder, signal, known: await storedFiles(folder, pathOf(wanted)) };
  const checkpoint: Checkpoint = {
    version: 2,
    url: folder.locate(pathOf(wanted)),
    kind: "generator",
    architecture: COMPONENT,
    license: "NOASSERTION",
    index: {},
    components: { [wanted.key]: await readPart(query, wanted) },
  };
  return { folder, checkpoint };
}

/** As it last loaded, if all of it is still in the cache. */
async function storedPart(folders: Folder[], wanted: Wanted): Promise<LocatedCheckpoint | undefined> {
  for (const folder of folders.filter(({ remote }) => remote)) {
    const inventory = await Inventory.at(folder.locate(pathOf(wanted)));
    for (const { checkpoint, entries } of inventory.records)
      if (
        checkpoint?.architecture === COMPONENT &&
        checkpoint.components[wanted.key] &&
        inventory.has(Object.keys(entries))
      )
        return { folder, checkpoint, stored: true };
  }
  return undefined;
}

function placesOf(source: Source, { name, spec }: Wanted, form: Form): { folders: Folder[]; file?: string } {
  if ("id" in source)
    throw invalid(
      `components.${name} cannot be ${show(source.id)}. Pass a URL, a repository's owner/name, a file or a folder.`,
    );
  if ("url" in source) {
    const file = linkedFile(source);
    return { folders: foldersOf(form.hosts, file ? { url: source.url } : source), file };
  }
  const [first, second] = source.files.keys();
  if (first && !second && !first.endsWith(spec.config))
    return { folders: [localFolder(source.files, [])], file: first };
  return { folders: [localFolder(source.files, [INDEX_FILE, spec.config])] };
}

function locatePart(source: Source, part: Wanted, form: Form): Promise<LocatedCheckpoint> {
  const { folders, file } = placesOf(source, part, form);
  const [folder, otherwise] = folders as [Folder, Folder?];
  const wanted = { ...part, file };
  const atHost = (signal: AbortSignal): Promise<LocatedCheckpoint> =>
    describePart(folder, wanted, form, signal).catch((error: unknown) => {
      if (!(otherwise && error instanceof SmaltiError && error.code === "DOWNLOAD_FAILED")) throw error;
      return describePart(otherwise, wanted, form, signal);
    });
  const inCache = () => storedPart(folders, wanted);
  return orStored(atHost, inCache, form.signal, async (found) => found, form.preferStored);
}

/** The pipeline with those parts in the place of its own, and everywhere that its files come from. */
export async function withReplacements(
  own: LocatedCheckpoint,
  form: Form,
): Promise<{ checkpoint: Checkpoint; origins: Assembly["origins"] }> {
  const { checkpoint } = own;
  const { COMPONENTS } = (await PIPELINES[checkpoint.architecture]?.load()) ?? {};
  if (!COMPONENTS) return { checkpoint, origins: [own] };
  const parts = await Promise.all(
    componentsIn(COMPONENTS).flatMap(([name, spec]) => {
      const source = form.components?.[name];
      return source ? locatePart(source, { name, key: keyOf(COMPONENTS, name), spec }, form) : [];
    }),
  );
  const components = { ...checkpoint.components };
  for (const [key, part] of parts.flatMap((located) => Object.entries(located.checkpoint.components))) {
    const { weightsLocation, files } = part;
    components[key] = weightsLocation ? { ...(components[key] as Component), weightsLocation, files } : part;
  }
  return { checkpoint: { ...checkpoint, components }, origins: [own, ...parts] };
}
