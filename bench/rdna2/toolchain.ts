/** Installs the two compilers, Dawn and RADV, and the programs between them. Only Debian's packages go outside the checkout. */
import { execFileSync, spawnSync } from "node:child_process";
import { createHash } from "node:crypto";
import { existsSync, mkdirSync, readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";

export const CACHE = join(import.meta.dirname, "../.cache/rdna2");

const DEBIAN_PACKAGES = ["gcc", "libc6-dev", "libvulkan-dev", "mesa-vulkan-drivers", "spirv-tools"];
const DAWN_VERSION = "0.6.2";
/** Dawn compiles only for an adapter that it accepts. Debian 12's lavapipe is too old, and SwiftShader has no f16. */
const LAVAPIPE_VERSION = "26";

export interface Toolchain {
  /** The module of Dawn's bindings. */
  dawn: string;
  /** The program that radv.c becomes. */
  radv: string;
  /** The files by which Vulkan's loader finds each driver. */
  drivers: { lavapipe: string; radv: string };
  /** All that a listing depends on, beside its WGSL. */
  versions: string;
}

export const digest = (text: string): string => createHash("sha256").update(text).digest("hex").slice(0, 16);

function run(command: string, ...args: string[]): void {
  execFileSync(command, args, { stdio: ["ignore", process.stderr, process.stderr] });
}

function requireProgram(program: string, problem: string): void {
  if (spawnSync(program, ["--version"]).error) throw new Error(problem);
}

/** Undefined if it is not installed. */
function debianVersion(name: string): string | undefined {
  const { stdout } = spawnSync("dpkg-query", ["--status", name], { encoding: "utf8" });
  return /^Status: .* installed$/m.test(stdout) ? stdout.match(/^Version: (.*)/m)?.[1] : undefined;
}

function installDebianPackages(): void {
  requireProgram("dpkg-query", "This command installs Debian's packages. Run it on Debian 12, or in its container.");
  const missing = DEBIAN_PACKAGES.filter((name) => !debianVersion(name));
  if (missing.length === 0) return;
  const apt = (...args: string[]): void =>
    process.getuid?.() === 0 ? run("apt-get", ...args) : run("sudo", "apt-get", ...args);
  apt("update", "-qq");
  apt("install", "-y", "-qq", ...missing);
}

function installDawn(): string {
  const folder = join(CACHE, `dawn-${DAWN_VERSION}`);
  const module = join(folder, "node_modules/webgpu/index.js");
  if (!existsSync(module))
    run("npm", "install", "--prefix", folder, "--ignore-scripts", "--no-audit", "--no-fund", `webgpu@${DAWN_VERSION}`);
  return module;
}

function driverIn(share: string, name: string): string | undefined {
  const folder = join(share, "vulkan/icd.d");
  const file = existsSync(folder) && readdirSync(folder).findLast((own) => own.startsWith(`${name}_icd`));
  return file ? join(folder, file) : undefined;
}

function installLavapipe(): string {
  const folder = join(CACHE, `lavapipe-${LAVAPIPE_VERSION}`);
  if (!driverIn(join(folder, "share"), "lvp")) {
    requireProgram("micromamba", "Dawn needs conda-forge's mesa-lavapipe. Put micromamba on the PATH to install it.");
    run("micromamba", "create", "-yq", "-p", folder, "-c", "conda-forge", `mesa-lavapipe=${LAVAPIPE_VERSION}`);
  }
  return driverIn(join(folder, "share"), "lvp") as string;
}

export function installToolchain(): Toolchain {
  mkdirSync(CACHE, { recursive: true });
  installDebianPackages();
  const source = join(import.meta.dirname, "radv.c");
  const radv = join(CACHE, `radv-${digest(readFileSync(source, "utf8"))}`);
  if (!existsSync(radv)) run("gcc", "-Wall", "-Wextra", source, "-o", radv, "-lvulkan");
  return {
    dawn: installDawn(),
    radv,
    drivers: { lavapipe: installLavapipe(), radv: driverIn("/usr/share", "radeon") as string },
    versions: `Dawn from webgpu ${DAWN_VERSION}, RADV ${debianVersion("mesa-vulkan-drivers")}`,
  };
}
