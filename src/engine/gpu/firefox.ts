/**
 * Firefox looks for finished GPU work only every 100 ms, or when something is submitted. So while we wait, we submit
 * nothing, often. That takes a readback on lavapipe from 97 ms to 3. Remove this once a readback there is as quick without it.
 */
const POLLS_SLOWLY = /Firefox\//.test(globalThis.navigator?.userAgent ?? "");

export function prodded<T>(device: GPUDevice, waiting: Promise<T>): Promise<T> {
  if (!POLLS_SLOWLY) return waiting;
  const timer = setInterval(() => device.queue.submit([]), 2);
  return waiting.finally(() => clearInterval(timer));
}
