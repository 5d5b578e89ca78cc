/** Reads a diffusers folder's configurations, its licence and its weights' headers. */
import * as v from "valibot";
import { show } from "../../../contract/options.ts";
import { invalidModel, parse, parseJson } from "../../../contract/schema.ts";
import { decodeText } from "../../../contract/text.ts";
import type { ModelKind } from "../../../contract/types.ts";
import { AUTOENCODERS, PIPELINES } from "../../catalog.ts";
import { type ComponentSpec, diffusersModel } from "../../published/components.ts";
import { unsupported } from "../../published/config.ts";
import { type Checkpoint, CONFIG_FILE, type Component, filesOf, INDEX_FILE } from "../../weights/checkpoint.ts";
import { unlessNotFound } from "../../weights/folder.ts";
import { MAX_MANIFEST_BYTES } from "../../weights/manifest.ts";
import { readSmall } from "../../weights/transfer.ts";
import { checkVariant, findWeights, type Query } from "./files.ts";

/** For a text tokenizer's vocabulary. */
const MAX_EXTRA_BYTES = 2 ** 24;

type Json = Record<string, unknown>;

async function readObject({ folder, signal }: Query, path: string): Promise<Json> {
  const location = folder.locate(path);
  const json = parseJson(await readSmall(folder, path, MAX_MANIFEST_BYTES, signal), location);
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

async function readComponent(
  query: Query,
  prefix: string,
  className: unknown,
  expected: ComponentSpec,
): Promise<Component> {
  const { classes, config, weights, extras } = expected;
  const location = query.folder.locate(prefix + config);
  if (typeof className !== "string" || !classes.includes(className))
    throw unsupported(location, `is of the class ${show(className)}`, `It must be: ${classes.join(", ")}.`);
  return {
    className,
    location,
    config: await readObject(query, prefix + config),
    extras: extras ? await readExtras(query, prefix, extras) : {},
    files: weights ? await findWeights(query, prefix, weights) : [],
  };
}

/** As the model card's front matter gives it. */
async function readLicense({ folder, signal }: Query): Promise<string> {
  const card = await readSmall(folder, "README.md", MAX_EXTRA_BYTES, signal).catch(unlessNotFound);
  const [, front = ""] = card ? decodeText(card).split(/^---[ \t]*\r?$/m, 2) : [];
  const field = (name: string) => front.match(new RegExp(`^${name}:[\\s-]*["']?([\\w.+-]{1,80})`, "m"))?.[1];
  return field("license_name") ?? field("license") ?? "NOASSERTION";
}

type Contents = Omit<Checkpoint, "version" | "url" | "license">;

async function readAutoencoder(query: Query, prefix: string, className: unknown): Promise<Contents> {
  const autoencoder = await readComponent(query, prefix, className, diffusersModel(...Object.keys(AUTOENCODERS)));
  return { kind: "tokenizer", architecture: autoencoder.className, index: {}, autoencoder, components: {} };
}

async function readPipeline(query: Query, index: Json, kind?: ModelKind): Promise<Contents> {
  const location = query.folder.locate(INDEX_FILE);
  const architecture = String(index._class_name);
  const classOf = (name: string): unknown => (Array.isArray(index[name]) ? index[name][1] : undefined);
  const listed = Object.keys(index).filter(classOf);
  const autoencoderName = listed.find(
    (name) => /^\w+$/.test(name) && Object.keys(AUTOENCODERS).includes(classOf(name) as string),
  );
  if (kind === "tokenizer" && autoencoderName)
    return readAutoencoder(query, `${autoencoderName}/`, classOf(autoencoderName));

  const specs = Object.hasOwn(PIPELINES, architecture) && (await PIPELINES[architecture]?.load())?.COMPONENTS;
  const cure = `This release runs: ${Object.keys(PIPELINES).join(", ")}.`;
  if (!specs) throw unsupported(location, `has the architecture ${show(architecture)}`, cure);
  if (kind === "tokenizer") throw invalidModel(location, "has no autoencoder", "Load it as a generator.");
  const expected = [...Object.entries(specs.others), ...(specs.autoencoder ? [specs.autoencoder] : [])];
  const stranger = listed.find((name) => !expected.some(([own]) => own === name));
  if (stranger) throw unsupported(location, `has the component ${show(stranger)}`);
  async function read([name, own]: [string, ComponentSpec]): Promise<Component> {
    const nested = await readObject(query, `${name}/${own.config}`).catch(unlessNotFound);
    const flat = !nested && (await readObject(query, own.config).catch(unlessNotFound));
    return readComponent(query, flat ? "" : `${name}/`, classOf(name), own);
  }
  const others = await Promise.all(expected.map(read));
  const autoencoder = specs.autoencoder && others.at(-1);
  const components = Object.fromEntries(Object.keys(specs.others).map((name, i) => [name, others[i] as Component]));
  return { kind: "generator", architecture, index, autoencoder, components };
}

/** Undefined if the folder is not of diffusers. As a tokenizer, a pipeline gives just its autoencoder. */
export async function describe(query: Query, kind?: ModelKind): Promise<Checkpoint | undefined> {
  const index = await readObject(query, INDEX_FILE).catch(unlessNotFound);
  const config = index ? undefined : await readObject(query, CONFIG_FILE).catch(unlessNotFound);
  const className = config?._class_name ?? [config?.architectures].flat()[0];
  if (!index && !className) return undefined;
  const url = query.folder.locate("");
  if (!index && kind === "generator")
    throw invalidModel(url + CONFIG_FILE, `describes one ${className}`, `Choose the folder that has ${INDEX_FILE}.`);
  const [contents, license] = await Promise.all([
    index ? readPipeline(query, index, kind) : readAutoencoder(query, "", className),
    readLicense(query),
  ]);
  const checkpoint: Checkpoint = { version: 1, url, license, ...contents };
  checkVariant(query, filesOf(checkpoint));
  return checkpoint;
}
