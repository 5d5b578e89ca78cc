import { expect, test } from "vitest";
import { METHODS } from "../../src/engine/catalog.ts";
import { PIPELINES } from "../../src/engine/published/catalog.ts";
import { GENERATOR_FILES, TOKENIZER_FILES } from "../../src/engine/published/file-catalog.ts";
import goldens from "../goldens.json";

const own = (entries) => entries.filter(({ architecture }) => !architecture);
const CLASSES = [
  "StableDiffusionPipeline",
  "StableDiffusionXLPipeline",
  "LatentConsistencyModelPipeline",
  "Flux2KleinPipeline",
  "AmusedPipeline",
  "DiTPipeline",
  "DDPMPipeline",
  "DDIMPipeline",
];
const published = CLASSES.map((id) => ({
  id,
  tokenizer: true,
  ...PIPELINES[id],
}));
const filesOf = (families) => Object.entries(families).map(([id, entry]) => ({ id, isFile: true, ...entry }));
// l-DeTok's generators declare MAR's options.
const generatorFiles = filesOf(GENERATOR_FILES).filter(({ id }) => id !== "l-DeTok");
const listed = (values, separator) => values.map((value) => `\`${JSON.stringify(value)}\``).join(separator);

test("docs/options.md lists what the generators and decoders declare", async () => {
  const lines = [
    "# Options",
    "",
    "Each generator declares these for `generate`, and some tokenizers for `encode` or `decode`. A published model's own defaults may differ by its size. `npx vitest run --project node --update` rewrites this page from the declarations.",
  ];
  const entries = [
    ...METHODS.generator,
    ...published,
    ...generatorFiles,
    ...METHODS.tokenizer,
    ...filesOf(TOKENIZER_FILES),
  ];
  for (const { id, isFile, load, tokenizer } of own(entries)) {
    const { ENCODING, OPTIONS = ENCODING, PRESETS = {}, ADVICE } = await load();
    if (!OPTIONS) continue;
    const call = tokenizer ? "" : `: \`${ENCODING ? "encode" : "decode"}\``;
    const title = isFile ? `${id} files` : `\`${id}\``;
    lines.push("", `## ${title}${call}`, "", "| Option | Range | Default | Meaning |", "|---|---|---|---|");
    for (const [name, spec] of Object.entries(OPTIONS)) {
      const values = spec.type === "boolean" ? [true, false] : spec.values;
      const bounds = spec.type === "text" ? `up to ${spec.maxLength} characters` : `${spec.min} to ${spec.max}`;
      const range = values ? listed(values, ", ") : `${spec.type}, ${bounds}`;
      const limits = Object.entries(spec.excludes ?? {}).map(
        ([other, bad]) => ` Not while \`${other}\` is ${listed(bad, " or ")}.`,
      );
      lines.push(`| \`${name}\` | ${range} | ${listed([spec.default])} | ${spec.help}${limits.join("")} |`);
    }
    for (const [name, preset] of Object.entries(PRESETS))
      lines.push("", `The preset \`${name}\` is ${listed([preset])}.`);
    if (ADVICE) lines.push("", ADVICE);
  }
  await expect(`${lines.join("\n")}\n`).toMatchFileSnapshot("../../docs/options.md");
});

test.each(own(METHODS.generator))(
  "$id has the same defaults in PyTorch, which measures its quality",
  async ({ id, load }) => {
    const snake = (name) => name.replace(/[A-Z]/g, (capital) => `_${capital.toLowerCase()}`);
    const declared = Object.entries((await load()).OPTIONS).map(([name, spec]) => [snake(name), spec.default]);
    expect(goldens.defaults[id]).toMatchObject(Object.fromEntries(declared));
  },
);
