/** The token file: JSON, with the tokens packed at their true bit width. docs/formats.md defines it. */
import * as v from "valibot";
import { type Code, SmaltiError } from "../../../index.ts";

const FORMAT = "smalti-tokens";
const VERSION = 1;
const MAX_BYTES = 2 ** 23;

const Size = v.pipe(v.number(), v.integer(), v.minValue(1));
const Schema = v.object({
  version: v.literal(VERSION),
  tokenizer: v.string(),
  vocabulary: v.string(),
  weights: v.optional(v.string()),
  width: Size,
  height: Size,
  columns: Size,
  rows: Size,
  channels: v.optional(Size),
  depth: v.optional(Size),
  bitsPerToken: Size,
  tokens: v.pipe(v.string(), v.base64()),
});

export interface TokenFile {
  tokenizer: string;
  code: Code;
}

export function writeTokenFile({ tokenizer, code }: TokenFile): Blob {
  const { vocabulary, weights, width, height, columns, rows, channels, depth, bits, tokens } = code;
  const words = channels ? new Uint32Array(Float32Array.from(tokens).buffer) : tokens;
  const binary = Array.from(words, (word) => word.toString(2).padStart(bits / words.length, "0")).join("");
  const bytes = (binary.match(/.{1,8}/g) ?? []).map((byte) =>
    String.fromCharCode(Number.parseInt(byte.padEnd(8, "0"), 2)),
  );
  const contents = {
    format: FORMAT,
    version: VERSION,
    tokenizer,
    vocabulary,
    weights,
    width,
    height,
    columns,
    rows,
    channels,
    depth,
    bitsPerToken: bits / (columns * rows),
    tokens: btoa(bytes.join("")),
  };
  return new Blob([`${JSON.stringify(contents, null, 2)}\n`], { type: "application/json" });
}

async function textOf(file: Blob): Promise<string> {
  const bytes = new Uint8Array(await file.arrayBuffer());
  return new TextDecoder(bytes[0] === 0xff ? "utf-16le" : bytes[0] === 0xfe ? "utf-16be" : "utf-8").decode(bytes);
}

/** By its contents, whatever its name. No picture format begins with a brace. */
export const isTokenFile = async (file: Blob): Promise<boolean> =>
  (await textOf(file.slice(0, 256))).trimStart().startsWith("{");

export async function readTokenFile(file: Blob): Promise<TokenFile> {
  const refusal = (problem: string): SmaltiError => new SmaltiError("INVALID_CODE", `This file ${problem}.`);
  const damaged = (detail: string): SmaltiError => refusal(`is damaged (${detail}). Save the tokens again`);
  if (file.size > MAX_BYTES) throw refusal("is too large for a token file. Choose one that Smalti saved");
  const json = await textOf(file)
    .then(JSON.parse)
    .catch(() => Promise.reject(damaged("it is not JSON")));
  if (json?.format !== FORMAT)
    throw refusal("is not a Smalti token file. Choose a picture, or tokens that Smalti saved");
  if (typeof json.version === "number" && json.version !== VERSION)
    throw refusal(`has format version ${JSON.stringify(json.version)}. Reload the page to update Smalti`);
  const parsed = v.safeParse(Schema, json);
  if (!parsed.success) throw damaged(`${v.getDotPath(parsed.issues[0])} is wrong`);
  const { tokenizer, bitsPerToken, tokens: packed, ...rest } = parsed.output;
  const { columns, rows, channels, depth } = rest;
  const bytes = atob(packed);
  const length = columns * rows * (channels ?? depth ?? 1);
  const wordBits = bitsPerToken / (channels ?? depth ?? 1);
  if (channels ? wordBits !== 32 : wordBits > 31 || !Number.isInteger(wordBits)) throw damaged("bitsPerToken is wrong");
  if (bytes.length !== Math.ceil((length * wordBits) / 8)) throw damaged("it has the wrong number of tokens");
  const binary = Array.from(bytes, (byte) => byte.charCodeAt(0).toString(2).padStart(8, "0")).join("");
  const words = Uint32Array.from({ length }, (_, i) =>
    Number.parseInt(binary.slice(i * wordBits, (i + 1) * wordBits), 2),
  );
  const tokens = channels ? new Float32Array(words.buffer) : words;
  return { tokenizer, code: { ...rest, bits: length * wordBits, tokens } };
}
