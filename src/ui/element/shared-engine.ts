/** One engine for all the elements that use the same weights and worker. It ends when the last of them lets go. */
import { createEngine, type Engine } from "../../index.ts";

export interface Lease {
  engine: Promise<Engine>;
  release(): void;
}

interface Shared {
  weightsUrl?: string;
  worker?: Worker;
  engine: Promise<Engine>;
  users: number;
}

const shared = new Set<Shared>();
/** A page's worker serves one engine at a time, so the next waits until the last has gone. */
const vacated = new WeakMap<Worker, Promise<void>>();

async function startEngine(weightsUrl?: string, worker?: Worker): Promise<Engine> {
  if (worker) await vacated.get(worker);
  return createEngine({ weightsUrl, worker });
}

export function leaseEngine(weightsUrl?: string, worker?: Worker): Lease {
  const running = [...shared].find((own) => own.weightsUrl === weightsUrl && own.worker === worker);
  const entry = running ?? { weightsUrl, worker, engine: startEngine(weightsUrl, worker), users: 0 };
  shared.add(entry);
  entry.users++;
  return {
    engine: entry.engine,
    release() {
      if (--entry.users > 0) return;
      shared.delete(entry);
      const disposal = entry.engine.then((engine) => engine.dispose()).catch(() => {});
      if (worker instanceof Worker) vacated.set(worker, disposal);
    },
  };
}
