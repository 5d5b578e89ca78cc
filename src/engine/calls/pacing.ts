/** What every generator's run has in common: keeping the device one step ahead, progress, previews and cancelling. */
import type { Job } from "../../contract/job.ts";
import type { Preview, StepProgress } from "../../contract/types.ts";
import type { Device } from "../device/device.ts";
import { READS_IN_FLIGHT } from "../device/memory.ts";

export function pacer(device: Device, { signal, on }: Job) {
  const late = new Set<Promise<unknown>>();
  let submitted = 0;
  return {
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
      await device.pace();
      signal.throwIfAborted();
      if (submitted) void on.step?.({ step: submitted, steps }); // Pacing has waited for that one.
      submitted = step;
    },

    /** Reports the last step, after every earlier preview. */
    async finish<Result extends { preview: Preview }>(reading: Promise<Result>): Promise<Result> {
      const [result] = await Promise.all([reading, ...late]);
      const { step, steps } = result.preview;
      void on.step?.({ step, steps });
      void on.preview?.(result.preview);
      return result;
    },
  };
}
