/**
 * Firefox looks for finished GPU work only every 100 ms, or when something is submitted. So while we wait, we submit
 * nothing, often. That takes a readback on lavapipe from 97 ms to 3. Remove this once a readback there is as quick without it.
 */
const POLLS_SLOWLY = /Firefox\//.test(globalThis.navigator?.userAgent ?? "");

/** All that wait on a device share one timer. */
const prodders = new WeakMap<GPUDevice, { waiters: number; timer: ReturnType<typeof setInterval> }>();

export function prodded<T>(device: GPUDevice, waiting: Promise<T>): Promise<T> {
  if (!POLLS_SLOWLY) return waiting;
  const prodder = prodders.get(device) ?? { waiters: 0, timer: setInterval(() => device.queue.submit([]), 2) };
  prodders.set(device, prodder);
  prodder.waiters++;
  return waiting.finally(() => {
    if (--prodder.waiters > 0) return;
    clearInterval(prodder.timer);
    prodders.delete(device);
  });
}
