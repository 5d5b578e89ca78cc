import { onTestFinished, vi } from "vitest";

/**
 * Has a `Gpu`'s driver refuse any buffer past `room.bytes`, as WebGPU does: with an invalid buffer, and an error that
 * comes later. `room.refusals` counts those.
 */
export function crowd(gpu, bytes) {
  const { device } = gpu;
  const room = { bytes, refusals: 0 };
  const [create, push, pop] = ["createBuffer", "pushErrorScope", "popErrorScope"].map((name) =>
    device[name].bind(device),
  );
  const scopes = [];
  const spies = [
    vi.spyOn(device, "pushErrorScope").mockImplementation((filter) => {
      scopes.push({ filter });
      push(filter);
    }),
    vi.spyOn(device, "popErrorScope").mockImplementation(async () => {
      const { error } = scopes.pop();
      return (await pop()) ?? error ?? null;
    }),
    vi.spyOn(device, "createBuffer").mockImplementation((wanted) => {
      if (gpu.memory.bytes + wanted.size <= room.bytes) return create(wanted);
      room.refusals++;
      scopes.findLast(({ filter }) => filter === "out-of-memory").error = { message: "No room" };
      return create({ ...wanted, usage: 0 });
    }),
  ];
  onTestFinished(() => {
    for (const spy of spies) spy.mockRestore();
  });
  return room;
}
