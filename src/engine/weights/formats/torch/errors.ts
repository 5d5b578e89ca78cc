/** What is said of a PyTorch checkpoint that cannot be read. */
import { SmaltiError } from "../../../../contract/errors.ts";
import { invalidModel } from "../../../../contract/schema.ts";

export const SAVE_AGAIN = "Save its weights alone with torch.save(model.state_dict(), PATH), or as safetensors.";

export const cutShort = (location: string): SmaltiError =>
  new SmaltiError("CORRUPT_WEIGHTS", `${location} is cut short. Download or copy it again.`);

export const damaged = (location: string, detail: string): SmaltiError =>
  invalidModel(location, `is damaged: ${detail}`, "Download it again, or save it again with torch.save.");

/** `what` is a plural, such as "tensors". */
export const tooMany = (location: string, limit: number, what: string): SmaltiError =>
  invalidModel(location, `has more than ${limit.toLocaleString("en")} ${what}`, SAVE_AGAIN);

/** Counts work whose amount a file dictates, and refuses the file before there is too much. */
export class Budget {
  readonly #location: string;
  readonly #limit: number;
  readonly #what: string;
  #spent = 0;

  constructor(location: string, limit: number, what: string) {
    this.#location = location;
    this.#limit = limit;
    this.#what = what;
  }

  spend(amount = 1): void {
    this.#spent += amount;
    if (this.#spent > this.#limit) throw tooMany(this.#location, this.#limit, this.#what);
  }
}
