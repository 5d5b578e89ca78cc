/** Reads a lone file's header and the licence beside it, and describes it as a checkpoint of one or two components. */
import { SmaltiError } from "../../../contract/errors.ts";
import { invalidModel } from "../../../contract/schema.ts";
import type { ModelKind } from "../../../contract/types.ts";
import { GENERATOR_FILES, TOKENIZER_FILES } from "../../published/file-catalog.ts";
import type { Checkpoint, Component, TensorFile } from "../../weights/checkpoint.ts";
import type { StateDicts, TensorEntry } from "../../weights/formats/format.ts";
import { NotFoundError } from "../../weights/hosts/folder.ts";
import { escaped } from "../../weights/hosts/hub.ts";
import { describeFile } from "../../weights/tensor-file.ts";
import { readLicense } from "../diffusers/describe.ts";
import { type Query, storedFiles } from "../diffusers/files.ts";
import { WEIGHTS_FILE } from "../sources.ts";
import { type Identity, identify, whatItHolds } from "./identify.ts";

/** Of a folder's files: how many are looked into, or else named. */
const MAX_CANDIDATES = 8;

class UnknownFileError extends SmaltiError {}

/** Whether the file is missing, or is no paper's. */
export const isUnknown = (error: unknown): boolean =>
  error instanceof UnknownFileError || error instanceof NotFoundError;

/** Its `index` says which of the file's dictionaries is read. */
export const isLoneFile = ({ index }: Checkpoint): boolean => typeof index._state_dict === "string";

function unknownFile(stateDicts: StateDicts, location: string): SmaltiError {
  const cure = `A lone file may be a generator or tokenizer of: ${Object.keys(GENERATOR_FILES).join(", ")}.`;
  const otherwise = "For a Smalti or diffusers model, choose its whole folder. A GGUF file goes in components.";
  return invalidModel(
    location,
    `is of no family that Smalti knows: it has ${whatItHolds(stateDicts)}`,
    `${cure} ${otherwise}`,
  );
}

async function readIdentified({ folder, signal }: Query, path: string): Promise<[TensorFile, Identity]> {
  let identity: Identity | undefined;
  function choose(stateDicts: StateDicts, location: string): TensorEntry[] {
    identity = identify(stateDicts);
    if (identity) return identity.tensors;
    throw unknownFile(stateDicts, location);
  }
  try {
    const file = await describeFile(folder, path, signal, choose);
    return [file, identity as Identity];
  } catch (error) {
    const unreadable = error instanceof SmaltiError && error.code === "INVALID_MODEL" && !isUnknown(error);
    throw unreadable ? new UnknownFileError(error.code, error.message) : error;
  }
}

/** What is stored of the same tensors in the same file is kept, whatever commit it came from. */
function asStored(file: TensorFile, known: TensorFile[]): TensorFile {
  const alike = known.filter(({ tensors }) => JSON.stringify(tensors) === JSON.stringify(file.tensors));
  const listed = alike.find(
    ({ digest, path, sha256 }) => digest && sha256 && sha256 === file.sha256 && path === file.path,
  );
  const stored = alike.find(({ fingerprint }) => fingerprint === file.fingerprint);
  return listed ?? (file.sha256 ? { ...file, ranges: stored?.ranges ?? [] } : (stored ?? file));
}

/** By component: its family and its tensors. As a tokenizer, a generator's file gives just the one that it holds. */
function partsOf({ kind, family, tensors }: Identity, wanted: ModelKind): Record<string, [string, TensorEntry[]]> {
  if (kind === "tokenizer") return wanted === kind ? { autoencoder: [family, tensors] } : {};
  const { tokenizer = "", inside } = GENERATOR_FILES[family] ?? {};
  const isInner = ({ name }: TensorEntry): boolean => !!inside && name.startsWith(inside);
  const inner = tensors.filter(isInner).map((own) => ({ ...own, name: own.name.slice(inside?.length) }));
  return {
    ...(wanted === kind && { generator: [family, tensors.filter((own) => !isInner(own))] }),
    ...(inner.length > 0 && { autoencoder: [tokenizer, inner] }),
  };
}

/** `address` is what the caller named, within the folder. The model is stored under that. */
async function checkpointOf(
  query: Query,
  [file, identity]: [TensorFile, Identity],
  address: string,
  kind = identity.kind,
): Promise<Checkpoint> {
  const { folder } = query;
  const location = folder.locate(file.path);
  const [known, license] = await Promise.all([storedFiles(folder, address), readLicense(query)]);
  const components = Object.entries(partsOf(identity, kind)).map(
    ([name, [className, tensors]]): [string, Component] => [
      name,
      { className, location, config: {}, extras: {}, files: [asStored({ ...file, tensors }, known)] },
    ],
  );
  const architecture = components[0]?.[1].className;
  if (!architecture)
    throw invalidModel(location, `is a ${identity.kind} of ${identity.family}`, `Load it as a ${identity.kind}.`);
  return {
    version: 2,
    url: folder.locate(address),
    kind,
    architecture,
    license,
    index: { _state_dict: identity.stateDict },
    components: Object.fromEntries(components),
  };
}

export const describeLoneFile = async (query: Query, path: string, kind?: ModelKind): Promise<Checkpoint> =>
  checkpointOf(query, await readIdentified(query, path), path, kind);

const unlessUnknown = (error: unknown): undefined => {
  if (!isUnknown(error)) throw error;
};

function several(location: string, paths: string[]): SmaltiError {
  const named = paths.slice(0, MAX_CANDIDATES).join(", ") + (paths.length > MAX_CANDIDATES ? ", …" : "");
  return invalidModel(location || "The chosen folder", `holds several models (${named})`, "Pass one, or a link to it.");
}

/** Among the files that a folder lists: the only one of that kind, or else a tokenizer under its published name. */
export async function describeListed(query: Query, kind?: ModelKind): Promise<Checkpoint | undefined> {
  const { folder } = query;
  const listed = (folder.list?.() ?? []).map((path) => (folder.remote ? escaped(path) : path));
  if (listed.length === 1 && !folder.remote) return describeLoneFile(query, listed[0] as string, kind);
  const names = kind === "tokenizer" ? Object.values(TOKENIZER_FILES).flatMap((own) => own.names) : [];
  const published = names.find((name) => listed.includes(name));
  const paths = published ? [published] : listed.filter((path) => WEIGHTS_FILE.test(path));
  if (paths.length > MAX_CANDIDATES) throw several(folder.locate(""), paths);

  const read = await Promise.all(paths.map((path) => readIdentified(query, path).catch(unlessUnknown)));
  const known = read.filter((own) => own !== undefined);
  const ofKind = known.filter(([, identity]) => identity.kind === (kind ?? "generator"));
  const candidates = ofKind.length ? ofKind : known;
  if (candidates.length > 1)
    throw several(
      folder.locate(""),
      candidates.map(([{ path }]) => path),
    );
  return candidates[0] && checkpointOf(query, candidates[0], "", kind);
}
