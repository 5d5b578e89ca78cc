/** One engine for all the elements that use the same weights. It ends when the last of them lets go. */
import { createEngine, type Engine } from "../../index.ts";

export interface Lease {
  engine: Promise<Engine>;
  release(): void;
}

const shared = new Map<string | undefined, { engine: Promise<Engine>; users: number }>();

export function leaseEngine(weightsUrl: string | undefined): Lease {
  const entry = shared.get(weightsUrl) ?? { engine: createEngine({ weightsUrl }), users: 0 };
  shared.set(weightsUrl, entry);
  entry.users++;
  return {
    engine: entry.engine,
    release() {
      if (--entry.users > 0) return;
      shared.delete(weightsUrl);
      entry.engine.then((engine) => engine.dispose()).catch(() => {});
    },
  };
}
