/** Asking the browser not to evict this site's storage. */

export const EVICTION =
  "Safari deletes all that a site has stored after seven days without a visit, unless it is on the Home Screen or in the Dock. Any browser may when it runs short of space.";

/** Resolves with whether the browser agreed. Firefox first asks its user. */
export const persist = async (): Promise<boolean> => (await navigator.storage?.persist?.().catch(() => false)) ?? false;

export const isPersisted = async (): Promise<boolean> =>
  (await navigator.storage?.persisted?.().catch(() => false)) ?? false;

let asked = false;

/** For the first thing that would hurt to lose. It does not wait for the answer. */
export function persistOnce(): void {
  if (!asked) void persist();
  asked = true;
}
