import type { GeneratorInfo, StepProgress } from "../../index.ts";
import { largeNetworksOf } from "./models/shelf.ts";
import { Panel } from "./panel.ts";
import type { ViewName } from "./studio.ts";
import { commitTyping, isSubmit } from "./widgets/prompt.ts";

const IN_TURNS = ". For a new prompt, its networks first load in turn.";

/** A view that answers keys from anywhere on the page, while it shows and the shelf does not. */
export abstract class View extends Panel {
  protected abstract readonly name: ViewName;

  /** Ctrl+Enter. What was being typed has been reported by then. */
  protected abstract submit(): void;

  protected onKey?(event: KeyboardEvent): void;

  override connectedCallback(): void {
    super.connectedCallback();
    addEventListener("keydown", this.#onKey);
  }

  override disconnectedCallback(): void {
    super.disconnectedCallback();
    removeEventListener("keydown", this.#onKey);
  }

  /** Shows a model's progress here. Networks that take turns load before the first step, and the bar then stands still. */
  protected stepsOf({ id }: GeneratorInfo): (progress: StepProgress) => void {
    return (progress) => {
      this.activity.onStep(progress);
      if (progress.step === 0 && largeNetworksOf(id).length > 0) this.activity.status += IN_TURNS;
    };
  }

  readonly #onKey = (event: KeyboardEvent): void => {
    const { view, shelf } = this.studio.state;
    if (view !== this.name || shelf) return;
    this.onKey?.(event);
    if (!isSubmit(event) || event.target instanceof HTMLAnchorElement) return; // On a link, that opens a tab.
    event.preventDefault();
    commitTyping(event);
    this.submit();
  };
}
