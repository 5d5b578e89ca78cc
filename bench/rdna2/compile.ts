/** WGSL to RDNA2's assembly, by way of SPIR-V. Listings are kept, so only a kernel that changed is compiled again. */
import { spawn } from "node:child_process";
import { once } from "node:events";
import {
  closeSync,
  existsSync,
  mkdirSync,
  mkdtempSync,
  openSync,
  readFileSync,
  renameSync,
  rmSync,
  writeFileSync,
} from "node:fs";
import { availableParallelism } from "node:os";
import { basename, join } from "node:path";
import type { Readable } from "node:stream";
import { text } from "node:stream/consumers";
import { CACHE, digest, type Toolchain } from "./toolchain.ts";

/** The Radeon RX 6800 and 6900. RADV poses as one, with no hardware behind it. */
export const CHIP = "navi21";
/** Kernels per process: enough to make up for its start. */
const BATCH = 48;

async function run(command: string, args: string[], variables = {}, output: number | "ignore" = "ignore") {
  // Without a runtime folder Mesa makes its own, and crashes if another process does so at the same moment.
  const env = { XDG_RUNTIME_DIR: CACHE, ...process.env, MESA_SHADER_CACHE_DISABLE: "true", ...variables };
  const child = spawn(command, args, { env, stdio: ["ignore", output, "pipe"] });
  const [errors, [code, signal]] = await Promise.all([text(child.stderr as Readable), once(child, "close")]);
  if (code !== 0) throw new Error(`${basename(command)} failed with ${signal ?? code}.\n${errors}`);
}

/** Each file's SPIR-V, as text. Dawn prints into the file `log`, because it drops what a full pipe does not take. */
async function toSpirv({ dawn, drivers }: Toolchain, files: string[], log: string): Promise<string[]> {
  const args = [...process.execArgv, join(import.meta.dirname, "tint.ts"), dawn, ...files];
  const output = openSync(log, "w");
  await run(process.execPath, args, { VK_ICD_FILENAMES: drivers.lavapipe }, output).finally(() => closeSync(output));
  const [, ...dumps] = readFileSync(log, "utf8").split(/^(?=; SPIR-V$)/m);
  if (dumps.length !== files.length) throw new Error(`Dawn printed ${dumps.length} of ${files.length} kernels.`);
  return dumps.map((dump) => dump.slice(0, dump.lastIndexOf("OpFunctionEnd") + "OpFunctionEnd".length));
}

/** A bit for each binding that is a uniform buffer. */
function uniformsOf(spirv: string): number {
  const uniforms = [...spirv.matchAll(/(%\w+) = OpVariable %\w+ Uniform$/gm)];
  const bindings = uniforms.map(([, id]) => Number(spirv.match(`OpDecorate ${id} Binding (\\d+)`)?.[1]));
  return bindings.reduce((bits, binding) => bits | (1 << binding), 0);
}

/** From each `stem`.wgsl to `stem`.s, which appears only once it is whole. A failure leaves its files to be looked at. */
async function compileBatch(toolchain: Toolchain, stems: string[]): Promise<void> {
  const folder = mkdtempSync(join(CACHE, "batch-"));
  const scratch = (stem: string, kind: string): string => join(folder, `${basename(stem)}.${kind}`);
  const sources = stems.map((stem) => `${stem}.wgsl`);
  const args: string[] = [];
  for (const [i, spirv] of (await toSpirv(toolchain, sources, join(folder, "dawn.log"))).entries()) {
    const stem = stems[i] as string;
    writeFileSync(scratch(stem, "spvasm"), spirv);
    await run("spirv-as", ["--target-env", "spv1.4", scratch(stem, "spvasm"), "-o", scratch(stem, "spv")]);
    args.push(scratch(stem, "spv"), String(uniformsOf(spirv)), scratch(stem, "s"));
  }
  await run(toolchain.radv, args, { VK_ICD_FILENAMES: toolchain.drivers.radv, RADV_FORCE_FAMILY: CHIP });
  for (const stem of stems) renameSync(scratch(stem, "s"), `${stem}.s`);
  rmSync(folder, { recursive: true });
}

/** Gives a reader of each source's listing: the driver's statistics, and then the assembly. */
export async function compile(toolchain: Toolchain, sources: string[]): Promise<(source: string) => string> {
  const folder = join(CACHE, `listings-${digest(`${toolchain.versions} ${basename(toolchain.radv)} ${CHIP}`)}`);
  const stemOf = (source: string): string => join(folder, digest(source));
  const waiting = [...new Set(sources)].filter((source) => !existsSync(`${stemOf(source)}.s`));
  mkdirSync(folder, { recursive: true });
  for (const source of waiting) writeFileSync(`${stemOf(source)}.wgsl`, source);
  if (waiting.length) console.error(`Compiling ${waiting.length} kernels…`);

  async function work(): Promise<void> {
    while (waiting.length) await compileBatch(toolchain, waiting.splice(0, BATCH).map(stemOf));
  }
  await Promise.all(Array.from({ length: availableParallelism() }, work));
  return (source) => readFileSync(`${stemOf(source)}.s`, "utf8");
}
