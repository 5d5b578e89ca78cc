import { vi } from "vitest";
import { createEngine } from "../../src/index.ts";
import script from "./sabotage.worker.ts?worker&url";

const RealWorker = Worker;

/** An engine whose every worker is sabotage.worker.ts, spawned by the engine itself or else `given` to it. */
export async function sabotaged({ given, profile, ...faults } = {}) {
  const channel = new BroadcastChannel(crypto.randomUUID());
  const url = `${script}&${new URLSearchParams({ ...faults, channel: channel.name })}`;
  class Saboteur extends RealWorker {
    constructor() {
      super(url, { type: "module" });
      this.addEventListener("error", (event) => event.preventDefault()); // Or the page would report it too.
    }
  }
  vi.stubGlobal("Worker", Saboteur);
  const worker = given ? new Saboteur() : undefined;
  const engine = await createEngine({ weightsUrl: "/weights/", worker, profile });
  const order = (name) =>
    new Promise((resolve) => {
      channel.onmessage = ({ data }) => resolve(data);
      channel.postMessage(name);
    });
  const close = () => engine.dispose().finally(() => [worker?.terminate(), vi.unstubAllGlobals()]);
  return { engine, worker, order, close };
}
