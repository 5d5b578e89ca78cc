/** What a kernel is: buffers and parameters declared as data, around a hand-written `main`. */

export type Scalar = "u32" | "i32" | "f32";

export interface KernelSpec<Buffer extends string, Param extends string> {
  /**
   * Storage buffers by name. Each is an array of the given element type; `mut T` makes it writable.
   * A variant does not bind those that it gives no type.
   */
  buffers: Record<Buffer, string | false | undefined>;
  /** Fields of the uniform `p`. Sizes belong here, so that one pipeline serves every shape. */
  params: Record<Param, Scalar>;
  threads: number;
  subgroups?: boolean;
  f16?: boolean;
  /** Defines `fn main(group: u32, thread: u32)`. It may call `watch(value)` on a float that must be finite. */
  code: string;
}

export interface Kernel<Buffer extends string = string, Param extends string = string>
  extends KernelSpec<Buffer, Param> {
  name: string;
  /** What its family was given. */
  variant: unknown[];
  /** Whether it calls `watch`, and so has the device's alarm as one more buffer. */
  watchful: boolean;
  /** The buffers that it binds, in order. */
  bound: Buffer[];
  /** Its parameters, in order. */
  fields: { name: Param; float: boolean }[];
}

/** Workgroups are numbered along one axis and folded into rows of this many, under WebGPU's limit of 65,535. */
export const GROUPS_PER_ROW = 32768;

/** Stands in for minus infinity, which WGSL lets a compiler assume away. */
export const LOWEST = "-3.0e38";

/** A tree with a level for each name and each value in a variant. Every dispatch walks one, which allocates nothing. */
interface Branch {
  key?: unknown;
  /** There are seldom more than two, so a list is quicker than a map. */
  next: Branch[];
  kernel?: Kernel;
}

/** The steps that open and close an object or a list. */
const OPEN = Symbol();
const CLOSE = Symbol();

function step({ next }: Branch, key: unknown): Branch {
  for (const branch of next) if (branch.key === key) return branch;
  const branch = { key, next: [] };
  next.push(branch);
  return branch;
}

function follow(from: Branch, value: unknown): Branch {
  if (typeof value !== "object" || value === null) return step(from, value);
  let branch = step(from, OPEN);
  if (Array.isArray(value)) for (let i = 0; i < value.length; i++) branch = follow(step(branch, i), value[i]);
  else {
    for (const name in value) {
      const own = (value as Record<string, unknown>)[name];
      if (own !== undefined) branch = follow(step(branch, name), own);
    }
  }
  return step(branch, CLOSE);
}

/** A family of kernels with one member per variant. Equal variants give the same object. */
export function family<Variant extends unknown[], Buffer extends string, Param extends string>(
  name: string,
  write: (...variant: Variant) => KernelSpec<Buffer, Param>,
): (...variant: Variant) => Kernel<Buffer, Param> {
  const members: Branch = { next: [] };
  function member(variant: Variant): Kernel<Buffer, Param> {
    const spec = write(...variant);
    const bound = (Object.keys(spec.buffers) as Buffer[]).filter((buffer) => spec.buffers[buffer]);
    const fields = (Object.keys(spec.params) as Param[]).map((own) => ({
      name: own,
      float: spec.params[own] === "f32",
    }));
    return { name, variant, watchful: spec.code.includes("watch("), bound, fields, ...spec };
  }
  return (...variant) => {
    const branch = follow(members, variant);
    branch.kernel ??= member(variant);
    return branch.kernel as Kernel<Buffer, Param>;
  };
}

export const isWritable = (element: string): boolean => element.startsWith("mut ");

/** Repeats a line of WGSL. Software adapters unroll nothing themselves. */
export const unroll = (count: number, line: (i: number) => string, separator = "\n"): string =>
  Array.from({ length: count }, (_, i) => line(i)).join(separator);

/** Each storage buffer's name and element, in the order of their bindings. */
export const storageOf = ({ buffers, watchful }: Kernel): [string, string][] =>
  Object.entries({ ...buffers, alarm: watchful && "mut atomic<u32>" }).filter(
    (entry): entry is [string, string] => !!entry[1],
  );

// By its bits, since a compiler may assume that no float is NaN or infinite, and drop a comparison that asks.
const watching = /* wgsl */ `
  var<private> largest: u32;
  fn watch(value: f32) { largest = max(largest, bitcast<u32>(value) & 0x7fffffffu); }`;

export function source(kernel: Kernel): string {
  const { params, threads, subgroups, f16, watchful, code } = kernel;
  // A software adapter would load a parameter anew at each use. A barrier needs them where they are provably uniform.
  const copied = !code.includes("workgroupBarrier");
  const fields = Object.entries(params).map(([name, type]) => `${name}: ${type}`);
  const bindings = storageOf(kernel).map(([name, element], i) => {
    const access = isWritable(element) ? "read_write" : "read";
    return `@group(0) @binding(${i + 1}) var<storage, ${access}> ${name}: array<${element.replace("mut ", "")}>;`;
  });
  return /* wgsl */ `${f16 ? "enable f16;" : ""}
    ${subgroups ? "enable subgroups; diagnostic(off, subgroup_uniformity);" : ""}
    struct Params { first_group: u32, end_group: u32, ${fields.join(", ")} }
    @group(0) @binding(0) var<uniform> ${copied ? "uniforms: Params; var<private> " : ""}p: Params;
    ${bindings.join("\n")}
    ${watchful ? watching : ""}
    ${code}
    @compute @workgroup_size(${threads})
    fn entry(@builtin(workgroup_id) id: vec3u, @builtin(local_invocation_index) thread: u32) {
      ${copied ? "p = uniforms;" : ""}
      let group = p.first_group + id.y * ${GROUPS_PER_ROW}u + id.x;
      if (group < p.end_group) { main(group, thread); }
      ${watchful ? "if (largest >= 0x7f800000u) { atomicStore(&alarm[0], 1u); }" : ""}
    }`;
}
