/** What a lone file lacks: a generator's tokenizer, and small files. Each is sought beside it, and then where it is published. */
import { invalid } from "../../../contract/options.ts";
import { invalidModel } from "../../../contract/schema.ts";
import { GENERATOR_FILES, TOKENIZER_FILES, type TokenizerFamily } from "../../published/file-catalog.ts";
import type { TokenizerFileModule } from "../../published/lone-files.ts";
import { type Checkpoint, type Component, filesOf } from "../../weights/checkpoint.ts";
import { type Folder, NotFoundError, unlessNotFound } from "../../weights/hosts/folder.ts";
import { hubFolder, hubOf } from "../../weights/hosts/host.ts";
import { pinned } from "../../weights/hosts/hub.ts";
import { readSmall } from "../../weights/hosts/transfer.ts";
import type { Form } from "../form.ts";
import { foldersOf, linkedFile, orStored, type Source } from "../sources.ts";
import { locateStoredIn } from "../stored.ts";
import type { LocatedCheckpoint } from "../streaming/assembly.ts";
import { describeListed, describeLoneFile, isLoneFile } from "./describe.ts";

const MAX_EXTRA_BYTES = 2 ** 24;

export const tokenizerFamilyOf = (generator: string): string => GENERATOR_FILES[generator]?.tokenizer as string;

const entryOf = (tokenizer: string): TokenizerFamily => TOKENIZER_FILES[tokenizer] as TokenizerFamily;

/** The first that is found. */
async function firstOf<Place, T>(places: Place[], find: (place: Place) => Promise<T | undefined>) {
  for (const place of places) {
    const found = await find(place).catch(unlessNotFound);
    if (found) return found;
  }
  return undefined;
}

/** The folder that the file lies in, which may be one within the folder that was named. */
function homeOf({ folder, checkpoint }: LocatedCheckpoint): Folder {
  const path = filesOf(checkpoint)[0]?.path ?? "";
  return path.includes("/") ? folder.at(path.slice(0, path.lastIndexOf("/"))) : folder;
}

/** At its present commit, if it is on a hub and has not been pinned yet. */
export async function opened(folder: Folder, { hosts }: Form, signal: AbortSignal): Promise<Folder> {
  const hub = folder.remote && !folder.listed && hubOf(folder.locate(""), hosts.hubUrl);
  return hub ? pinned(folder, hub, signal) : folder;
}

const publishedFolder = (tokenizer: string, { hosts }: Form): Folder =>
  hubFolder(entryOf(tokenizer).repository, hosts.hubUrl);

/** Under the first of these names. */
async function storedIn(folder: Folder, names: string[]): Promise<LocatedCheckpoint | undefined> {
  const located = await firstOf(names, (name) => locateStoredIn(folder, name, { kind: "tokenizer" }));
  return located && "checkpoint" in located && isLoneFile(located.checkpoint) ? located : undefined;
}

/** The same at its host, and else as it was stored. The name "" stands for the one that the folder lists. */
function findIn(given: Folder, names: string[], form: Form): Promise<LocatedCheckpoint | undefined> {
  async function atHost(signal: AbortSignal): Promise<LocatedCheckpoint | undefined> {
    const query = { folder: await opened(given, form, signal), signal };
    const describe = (name: string): Promise<Checkpoint | undefined> =>
      name ? describeLoneFile(query, name, "tokenizer") : describeListed(query, "tokenizer");
    const checkpoint = await firstOf(names, describe);
    return checkpoint ? { folder: query.folder, checkpoint } : storedIn(given, names);
  }
  const inCache = () => storedIn(given, names);
  return orStored(atHost, inCache, form.signal, async (found) => found, form.preferStored);
}

/** `names` are sought if the source is a folder. */
async function findChosen(source: Source, names: string[], form: Form): Promise<LocatedCheckpoint> {
  if ("id" in source) throw invalid("tokenizer must be the paper's own file. Pass that, or a link to it.");
  const linked = linkedFile(source);
  const folders = foldersOf(form.hosts, source);
  const located = await firstOf(folders, (folder) => findIn(folder, linked ? [linked] : [...names, ""], form));
  if (located) return located;
  const place = folders[0]?.locate(linked ?? "") || "the chosen files";
  throw new NotFoundError("DOWNLOAD_FAILED", `No tokenizer was found at ${place}. Pass its file, or a link to that.`);
}

/** Those of these families' tokenizers that lie beside the generator. */
async function findBeside(own: LocatedCheckpoint, tokenizers: string[], form: Form): Promise<LocatedCheckpoint[]> {
  const each = async (find: (names: string[]) => Promise<LocatedCheckpoint | undefined>) =>
    (await Promise.all(tokenizers.map((tokenizer) => find(entryOf(tokenizer).names)))).filter((found) => !!found);
  if (own.stored) {
    // Its host has failed, or is not to be asked.
    const stored = await each((names) => storedIn(homeOf(own), names));
    const [first = ""] = tokenizers;
    if (stored.length || (await storedIn(publishedFolder(first, form), entryOf(first).names))) return stored;
  }
  return each((names) => findIn(homeOf(own), names, form));
}

async function findPublished(tokenizer: string, generator: string, form: Form): Promise<LocatedCheckpoint> {
  const { names, repository } = entryOf(tokenizer);
  const located = await findIn(publishedFolder(tokenizer, form), names, form);
  if (located) return located;
  const problem = `${generator} needs the tokenizer ${names[0]}, which is neither beside it nor in ${repository}.`;
  throw new NotFoundError("DOWNLOAD_FAILED", `${problem} Pass that file, or a link to it, as tokenizer.`);
}

export interface FoundTokenizer {
  located: LocatedCheckpoint;
  /** Nothing told it from the other families' tokenizers, so it is the first's. */
  guessed: boolean;
}

/** For a generator that is of one of these families. */
export async function findTokenizer(own: LocatedCheckpoint, families: string[], form: Form): Promise<FoundTokenizer> {
  const { location } = own.checkpoint.components.generator as Component;
  const tokenizers = families.map(tokenizerFamilyOf);
  const names = tokenizers.flatMap((tokenizer) => entryOf(tokenizer).names);
  const near = form.tokenizer
    ? [await findChosen(form.tokenizer, names, form)]
    : await findBeside(own, tokenizers, form);
  const located = near[0] ?? (await findPublished(tokenizers[0] as string, location, form));
  const { architecture, components } = located.checkpoint;
  if (tokenizers.includes(architecture)) return { located, guessed: families.length > 1 && near.length !== 1 };
  const cure = `Pass the tokenizer of ${tokenizers.join(" or ")}.`;
  throw invalidModel(location, `cannot use ${components.autoencoder?.location}, which is of ${architecture}`, cure);
}

/** Reads the tokenizer's small files into its component, with which they are stored. */
export async function readExtras(
  tokenizer: LocatedCheckpoint,
  generator: LocatedCheckpoint,
  { EXTRAS = {} }: TokenizerFileModule,
  form: Form,
): Promise<void> {
  if (tokenizer.stored) return;
  const { className, extras } = tokenizer.checkpoint.components.autoencoder as Component;
  const beside = generator === tokenizer || generator.stored ? [tokenizer] : [tokenizer, generator];
  for (const [name, read] of Object.entries(EXTRAS)) {
    extras[name] = await firstOf([...beside.map(homeOf), publishedFolder(className, form)], async (place) => {
      const folder = await opened(place, form, form.signal);
      return read(await readSmall(folder, name, MAX_EXTRA_BYTES, form.signal), folder.locate(name));
    });
  }
}
