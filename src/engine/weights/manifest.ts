/** A model folder's manifest.json. docs/formats.md defines it. */
import * as v from "valibot";
import { count, invalidModel, parse, parseJson } from "../../contract/schema.ts";

export const MANIFEST_FILE = "manifest.json";
export const MAX_MANIFEST_BYTES = 2 ** 20;
const VERSION = 1;
const MAX_ATTRIBUTES = 32;

// No slashes and no leading dot, so that a manifest cannot point outside its folder.
export const FileName = v.pipe(v.string(), v.regex(/^\w[\w.-]*$/, "Expected a plain file name"));
const Repository = v.pipe(v.string(), v.regex(/^\w[\w.-]*\/\w[\w.-]*$/, "Expected owner/name"));
const Names = v.array(v.string());
const Sha256 = v.pipe(v.string(), v.regex(/^[0-9a-f]{64}$/));
const Files = v.pipe(v.array(v.object({ path: FileName, bytes: count(2 ** 31 - 1), sha256: Sha256 })), v.minLength(1));

const Schema = v.object({
  format: v.string(),
  version: v.number(),
  kind: v.picklist(["generator", "tokenizer"]),
  architecture: v.string(),
  license: v.string(),
  vocabulary: v.string(),
  config: v.unknown(),
  tokenizer: v.optional(FileName),
  conditions: v.optional(
    v.pipe(
      v.array(
        v.object({
          name: v.string(),
          values: Names,
          shares: v.optional(v.array(v.pipe(v.number(), v.minValue(0)))),
          limits: v.optional(v.object({ attribute: v.string(), values: v.record(v.string(), Names) })),
        }),
      ),
      v.maxLength(MAX_ATTRIBUTES),
    ),
    [],
  ),
  files: Files,
  replaces: v.optional(Names),
  variants: v.optional(v.record(FileName, v.object({ files: Files })), {}),
  encoder: v.optional(v.object({ repository: Repository, files: Files })),
});

/** `location` says where it was read, for messages. */
export type Manifest = v.InferOutput<typeof Schema> & { location: string };
export type WeightFile = Manifest["files"][number];

export const bytesOf = (files: { bytes: number }[]): number => files.reduce((sum, { bytes }) => sum + bytes, 0);

export const STANDARD = "standard";

/** Each set of weights that the network can run on, by name. */
export const variantsOf = ({ files, variants }: Manifest): Map<string, WeightFile[]> =>
  new Map([[STANDARD, files], ...Object.entries(variants).map(([name, other]) => [name, other.files] as const)]);

export const parseConfig = <S extends v.GenericSchema>(schema: S, { config, location }: Manifest): v.InferOutput<S> =>
  parse(schema, config, location, ["config"]);

export function parseManifest(bytes: Uint8Array, location: string): Manifest {
  const json = parseJson(bytes, location) as { format?: unknown; version?: unknown } | null;
  if (json?.format !== "smalti-model")
    throw invalidModel(location, "is not a Smalti manifest", "Choose a Smalti model folder.");
  if (typeof json.version === "number" && json.version !== VERSION) {
    throw invalidModel(
      location,
      `has format version ${JSON.stringify(json.version)}, and this release reads ${VERSION}`,
      "Update Smalti.",
    );
  }
  const manifest = { ...parse(Schema, json, location), location };
  for (const { name, values, shares = values, limits } of manifest.conditions) {
    if (new Set(values).size < values.length) throw invalidModel(location, `lists a value of "${name}" twice`);
    if (shares.length !== values.length) throw invalidModel(location, `needs one share for each value of "${name}"`);
    if (limits && !manifest.conditions.some((other) => other.name === limits.attribute)) {
      throw invalidModel(location, `limits "${name}" by "${limits.attribute}", which is not one of its attributes`);
    }
  }
  return manifest;
}
