import { html, nothing, type TemplateResult } from "lit";

interface ButtonOptions {
  enabled?: boolean;
  primary?: boolean;
  /** In place of its text, for a screen reader. */
  label?: string;
  pressed?: boolean;
  /** It takes the focus that its panel has lost. */
  home?: boolean;
}

/** Never `disabled`, which would drop the focus of whoever has just pressed it. */
export function button(text: string, onClick: () => void, options: ButtonOptions = {}): TemplateResult {
  const { enabled = true, primary, label, pressed, home } = options;
  return html`<button type="button" class=${primary ? "primary" : nothing} aria-disabled=${enabled ? nothing : "true"}
    aria-label=${label ?? nothing} aria-pressed=${pressed ?? nothing} ?data-home=${home}
    @click=${() => enabled && onClick()}>${text}</button>`;
}

/** For a list that its buttons remove from: the second click of two would meet whatever had moved up. */
export const FIRST_CLICKS_ONLY = {
  capture: true,
  handleEvent(event: MouseEvent): void {
    if (event.detail > 1) event.stopPropagation();
  },
};

function picker(label: string, accept: string, takes: "file" | "files" | "folder", onPick: (files: File[]) => void) {
  const pick = ({ target }: Event): void => {
    const input = target as HTMLInputElement;
    if (input.files?.length) onPick([...input.files]);
    input.value = ""; // So that picking the same file again counts.
  };
  return html`<label class="button">${label}<input class="unseen" type="file" accept=${accept || nothing}
    ?multiple=${takes === "files"} ?webkitdirectory=${takes === "folder"} @change=${pick} /></label>`;
}

export const filePicker = (label: string, accept: string, onPick: (file: File) => void): TemplateResult =>
  picker(label, accept, "file", ([file]) => onPick(file as File));

export const filesPicker = (label: string, onPick: (files: File[]) => void, accept = ""): TemplateResult =>
  picker(label, accept, "files", onPick);

export const folderPicker = (label: string, onPick: (files: File[]) => void): TemplateResult =>
  picker(label, "", "folder", onPick);
