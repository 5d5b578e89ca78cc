/** Failures that any device can meet. */
import { SmaltiError } from "../../contract/errors.ts";

export const notFinite = (): SmaltiError =>
  new SmaltiError(
    "NOT_FINITE",
    'The network computed NaN or infinity. If its weights are your own, check them. If not, try profile: "plain", and please report this.',
  );

export function tooLarge(bytes: number, limit: number): SmaltiError {
  const sizes = `${Math.ceil(bytes / 2 ** 20)} MiB in one buffer, and this GPU allows ${Math.floor(limit / 2 ** 20)}`;
  return new SmaltiError("LIMIT_EXCEEDED", `The work needs ${sizes}. Ask for fewer or smaller pictures.`);
}
