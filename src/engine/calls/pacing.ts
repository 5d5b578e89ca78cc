/** What every generator's run has in common: keeping ahead of the device, progress, previews and cancelling. */
import type { Job } from "../../contract/job.ts";
import type { Preview, StepProgress } from "../../contract/types.ts";
import type { Device } from "../device/device.ts";
import { READS_IN_FLIGHT } from "../device/memory.ts";

/** A step of fewer milliseconds may be over before the host hears that the one before it is. */
const QUICK_STEP = 8;
/** So this many quick steps may be unfinished while the next is recorded, and otherwise one. */
const QUICK_STEPS_AHEAD = 4;

interface Submitted extends StepProgress {
  done: Promise<void>;
  isDone: boolean;
}

export function pacer(device: Device, { signal, on }: Job) {
  const late = new Set<Promise<unknown>>();
  const unreported: Submitted[] = [];
  let ahead = QUICK_STEPS_AHEAD;
  let lastDone = performance.now();

  function watch(step: number, steps: number): Submitted {
    const done = device.idle().then(() => {
      const now = performance.now();
      ahead = now - lastDone < QUICK_STEP ? QUICK_STEPS_AHEAD : 1;
      lastDone = now;
      submitted.isDone = true;
    });
    const submitted = { step, steps, done, isDone: false };
    return submitted;
  }

  /** Reports the steps that are done, and waits until at most `most` others are left. */
  async function report(most: () => number): Promise<void> {
    while (unreported[0]?.isDone || unreported.length > most()) {
      const { step, steps, done } = unreported.shift() as Submitted;
      await done;
      signal.throwIfAborted();
      if (step < steps) void on.step?.({ step, steps });
    }
  }

  const drain = (): Promise<unknown> => Promise.all([report(() => 0), ...late]);

  return {
    /** Resolves once every preview has been delivered, and every step but the last. */
    drain,

    /** Submits the step that was just recorded. `look` reads its preview, if one is wanted and there is room. */
    async submit({ step, steps }: StepProgress, look: () => Promise<{ preview: Preview }>): Promise<void> {
      if (on.preview && step < steps && late.size < READS_IN_FLIGHT - 1) {
        // Not awaited. If the read fails, so does the final one, and that rejects the call.
        const shown = look().then(
          ({ preview }) => on.preview?.(preview),
          () => {},
        );
        late.add(shown);
        void shown.finally(() => late.delete(shown));
      }
      await device.submit();
      unreported.push(watch(step, steps));
      await report(() => ahead);
      signal.throwIfAborted();
    },

    /** Reports the last step, after every earlier preview. */
    async finish<Result extends { preview: Preview }>(reading: Promise<Result>): Promise<Result> {
      const [result] = await Promise.all([reading, drain()]);
      const { step, steps } = result.preview;
      void on.step?.({ step, steps });
      void on.preview?.(result.preview);
      return result;
    },
  };
}
