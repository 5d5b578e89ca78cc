import type { Kernel } from "../src/wgsl/kernel.ts";

/** Those that a kernel binds, and that its WGSL neither indexes nor takes the address of. Comments do not count. */
export function unusedBuffers({ name, bound, code }: Kernel): string[] {
  const statements = code.replaceAll(/\/\/.*/g, "");
  const isUsed = (buffer: string): boolean => new RegExp(`(?<![.\\w])${buffer}\\[|&${buffer}\\b`).test(statements);
  return bound.filter((buffer) => !isUsed(buffer)).map((buffer) => `${name} binds "${buffer}", and never uses it.`);
}
