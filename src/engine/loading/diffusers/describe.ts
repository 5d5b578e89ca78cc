/** Reads a diffusers folder's configurations, its licence and its weights' headers. */
import * as v from "valibot";
import { SmaltiError } from "../../../contract/errors.ts";
import { checkChoice, invalid, show } from "../../../contract/options.ts";
import { invalidModel, parse, parseJson } from "../../../contract/schema.ts";
import { decodeText } from "../../../contract/text.ts";
import type { ModelKind } from "../../../contract/types.ts";
import { AUTOENCODERS, PIPELINES } from "../../published/catalog.ts";
import { type ComponentSpec, componentsIn, diffusersModel, keyOf } from "../../published/components.ts";
import { unsupported } from "../../published/config.ts";
import {
  type Checkpoint,
  CONFIG_FILE,
  type Component,
  filesOf,
  INDEX_FILE,
  pathWithout,
} from "../../weights/checkpoint.ts";
import { NotFoundError, unlessNotFound } from "../../weights/hosts/folder.ts";
import { TransientError } from "../../weights/hosts/host.ts";
import { readSmall } from "../../weights/hosts/transfer.ts";
import { MAX_MANIFEST_BYTES } from "../../weights/manifest.ts";
import { checkVariant, findWeights, type Query, storedFiles } from "./files.ts";

/** For a text tokenizer's vocabulary. */
const MAX_EXTRA_BYTES = 2 ** 24;

type Json = Record<string, unknown>;

/** Python writes -Infinity, as in every DPM-Solver's configuration. JSON has no such word, but a number can overflow. */
const withInfinities = (text: string): string =>
  text.replace(/"(?:[^"\\]|\\.)*"|Infinity/g, (found) => (found === "Infinity" ? "1e999" : found));

export async function readObject({ folder, signal }: Query, path: string): Promise<Json> {
  const location = folder.locate(path);
  const json = parseJson(await readSmall(folder, path, MAX_MANIFEST_BYTES, signal), location, withInfinities);
  return parse(v.record(v.string(), v.unknown()), json, location);
}

async function readExtras({ folder, signal }: Query, prefix: string, [preferred, otherwise]: [string[], string[]]) {
  async function read(name: string): Promise<[string, unknown]> {
    const bytes = await readSmall(folder, prefix + name, MAX_EXTRA_BYTES, signal);
    return [name, name.endsWith(".json") ? parseJson(bytes, folder.locate(prefix + name)) : decodeText(bytes)];
  }
  const found = (await Promise.all(preferred.map((name) => read(name).catch(unlessNotFound)))).filter((own) => !!own);
  const more = found[0]?.[0] === preferred[0] ? [] : await Promise.all(otherwise.map(read));
  return Object.fromEntries([...found, ...more]);
}

/** `prefixes` are where its files may be, of which the first is the usual one. */
export async function readComponent(
  query: Query,
  [prefix = "", ...otherwise]: string[],
  className: unknown,
  expected: ComponentSpec,
): Promise<Component> {
  const { classes, config: configFile, weights, extras } = expected;
  const location = query.folder.locate(prefix + configFile);
  if (typeof className !== "string" || !classes.includes(className))
    throw unsupported(location, `is of the class ${show(className)}`, `It must be: ${classes.join(", ")}.`);
  let config: Json;
  try {
    config = await readObject(query, prefix + configFile);
  } catch (error) {
    const elsewhere = error instanceof NotFoundError && otherwise.length > 0;
    const found = elsewhere && (await readComponent(query, otherwise, className, expected).catch(unlessNotFound));
    return found || Promise.reject(error);
  }
  const component = {
    className,
    location,
    config,
    extras: extras ? await readExtras(query, prefix, extras) : {},
    files: weights ? await findWeights(query, prefix, weights) : [],
  };
  return { ...component, extras: expected.condense?.(component) ?? component.extras };
}

/** As the model card's front matter gives it. */
export async function readLicense({ folder, signal }: Query): Promise<string> {
  const card = await readSmall(folder, "README.md", MAX_EXTRA_BYTES, signal).catch(unlessNotFound);
  const [, front = ""] = card ? decodeText(card).split(/^---[ \t]*\r?$/m, 2) : [];
  const field = (name: string) => front.match(new RegExp(`^${name}:[\\s-]*["']?([\\w.+-]{1,80})`, "m"))?.[1];
  return field("license_name") ?? field("license") ?? "NOASSERTION";
}

type Contents = Omit<Checkpoint, "version" | "url" | "license">;

const classOf = (index: Json, name: string): unknown => (Array.isArray(index[name]) ? index[name][1] : undefined);

async function readAutoencoder(query: Query, prefix: string, className: unknown, index: Json): Promise<Contents> {
  const autoencoder = await readComponent(query, [prefix], className, diffusersModel(...Object.keys(AUTOENCODERS)));
  return { kind: "tokenizer", architecture: autoencoder.className, index, components: { autoencoder } };
}

/** The index of the pipeline that has this folder for a component, where that bears on what the component does. */
async function indexAbove(query: Query, className: unknown): Promise<Json> {
  const name = query.folder.locate("").split("/").at(-2) ?? "";
  const entry = Object.hasOwn(AUTOENCODERS, String(className)) ? AUTOENCODERS[String(className)] : undefined;
  if (!(query.folder.remote && (await entry?.load())?.PIXEL_RANGE)) return {};
  const index = await readObject(query, `../${INDEX_FILE}`).catch((error: unknown) => {
    if (error instanceof TransientError || !(error instanceof SmaltiError)) throw error;
  });
  return index && classOf(index, name) === className ? index : {};
}

async function readPipeline(query: Query, index: Json, kind?: ModelKind): Promise<Contents> {
  const location = query.folder.locate(INDEX_FILE);
  const architecture = String(index._class_name);
  const listed = Object.keys(index).filter((name) => classOf(index, name));
  const autoencoderName = listed.find(
    (name) => /^\w+$/.test(name) && Object.keys(AUTOENCODERS).includes(classOf(index, name) as string),
  );
  if (kind === "tokenizer" && autoencoderName)
    return readAutoencoder(query, `${autoencoderName}/`, classOf(index, autoencoderName), index);

  const specs = Object.hasOwn(PIPELINES, architecture) && (await PIPELINES[architecture]?.load())?.COMPONENTS;
  const cure = `This release runs: ${Object.keys(PIPELINES).join(", ")}.`;
  if (!specs) throw unsupported(location, `has the architecture ${show(architecture)}`, cure);
  if (kind === "tokenizer" && !specs.autoencoder)
    throw invalidModel(location, "describes a pipeline without an autoencoder", "Load it as a generator.");
  const expected = componentsIn(specs);
  const stranger = listed.find((name) => !expected.some(([own]) => own === name) && !specs.skipped?.includes(name));
  if (stranger) throw unsupported(location, `has the component ${show(stranger)}`);
  const { replaced = [] } = query;
  const names = expected.map(([name]) => name);
  for (const name of replaced) checkChoice("A name in components", name, names);
  const components = expected.map(async ([name, whole]): Promise<[string, Component]> => {
    const spec = replaced.includes(name) ? { ...whole, weights: undefined } : whole;
    // The oldest pipelines keep all their files in one folder.
    const component = await readComponent(query, [`${name}/`, ""], classOf(index, name), spec);
    return [keyOf(specs, name), component];
  });
  return { kind: "generator", architecture, index, components: Object.fromEntries(await Promise.all(components)) };
}

/** The components that the folder lists and its pipeline does without. */
export async function skippedOf({ architecture, index }: Checkpoint): Promise<string[]> {
  const { skipped = [] } = (await PIPELINES[architecture]?.load())?.COMPONENTS ?? {};
  return skipped.filter((name) => classOf(index, name));
}

/** Undefined if the folder is not of diffusers. As a tokenizer, a pipeline gives just its autoencoder. */
export async function describeFolder(asked: Query, kind?: ModelKind): Promise<Checkpoint | undefined> {
  const path = pathWithout(asked.replaced ?? []);
  const query = { ...asked, known: await storedFiles(asked.folder, path) };
  const index = await readObject(query, INDEX_FILE).catch(unlessNotFound);
  const config = index ? undefined : await readObject(query, CONFIG_FILE).catch(unlessNotFound);
  const className = config?._class_name ?? [config?.architectures].flat()[0];
  if (!index && !className) return undefined;
  const url = query.folder.locate(query.folder.remote ? path : "");
  const wantsPipeline = kind ? kind === "generator" : !Object.hasOwn(AUTOENCODERS, String(className));
  if (!index && wantsPipeline)
    throw invalidModel(
      query.folder.locate(CONFIG_FILE),
      `describes one ${className}`,
      `Choose the folder that has ${INDEX_FILE}.`,
    );
  const [contents, license] = await Promise.all([
    index
      ? readPipeline(query, index, kind)
      : readAutoencoder(query, "", className, await indexAbove(query, className)),
    readLicense(query),
  ]);
  if (path && contents.kind !== "generator") throw invalid("components is for a whole pipeline. Leave it out.");
  const checkpoint: Checkpoint = { version: 2, url, license, ...contents };
  checkVariant(query, filesOf(checkpoint));
  return checkpoint;
}
