/**
 * Scripted faults. These fields choose the requests that one strikes, which by default are all of its repository's:
 *
 *   on         A list of "api", "resolve", "cdn" and "site".
 *   path       A regular expression for the file's path.
 *   at         Only requests that would be sent this byte of a large file.
 *   times      How often it strikes.
 *   seconds    How long it lasts, from when it is scripted.
 *
 * These say what happens. Where several faults strike one request, they are merged.
 *
 *   status     The answer, with any `headers` and `body`. A link that the CDN has refused with 403 stays refused.
 *   expose     Lets a page read those headers.
 *   closed     Leaves out the CORS headers.
 *   connection "severed" or "silent", in place of an answer.
 *   transfer   Just before the byte `at`, it "drops", "stalls", or "ends" as if the file did.
 *   flip       Inverts the byte `at`.
 *   rangeless  Ignores the Range header.
 *   push       Makes this commit, once the request has found its file.
 *   next       A list of faults to add, once the request has been answered or has broken off.
 */
export class Faults {
  #active = [];

  add(faults) {
    const now = Date.now();
    for (const { times = Infinity, seconds = Infinity, ...fault } of faults)
      this.#active.push({ ...fault, times, until: now + 1000 * seconds });
  }

  clear() {
    this.#active = [];
  }

  /** Uses up those that strike a request, as the log has it, and returns what they do together. */
  strike({ service, path, span: [from, to] = [] }) {
    const effects = {};
    for (const fault of this.#active) {
      const { on = [service], at, transfer, flip, ...others } = fault;
      const lasts = fault.times > 0 && Date.now() < fault.until;
      const covers = at === undefined || (from <= at && at < to);
      if (!lasts || !covers || !on.includes(service) || !path.match(fault.path ?? "")) continue;
      fault.times--;
      Object.assign(effects, others, transfer && { transfer, breakAt: at }, flip && { flipAt: at });
    }
    return effects;
  }
}
