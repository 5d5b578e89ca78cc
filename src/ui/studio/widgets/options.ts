/** Controls for a generator's declared options and presets. */
import { html, nothing, type TemplateResult } from "lit";
import { live } from "lit/directives/live.js";
import { excludedBy, type GeneratorInfo, type OptionSpec, type Options, type OptionValue } from "../../../index.ts";
import { numberField, select, slider, textField, title } from "../../parts/controls.ts";

type Specs = Record<string, OptionSpec>;

/** Without the options that the model lacks, or that the others rule out. */
export const applicable = (specs: Specs, values: Options): Options =>
  Object.fromEntries(
    Object.entries(values).filter(([name]) => Object.hasOwn(specs, name) && !excludedBy(specs, name, values)),
  );

/** Those that say what to draw, and the others. */
export function byProminence(specs: Specs): [Specs, Specs] {
  const those = (wanted: boolean): Specs =>
    Object.fromEntries(
      Object.entries(specs).filter(([, spec]) => (spec.type === "text" && !!spec.prominent) === wanted),
    );
  return [those(true), those(false)];
}

function optionField(name: string, spec: OptionSpec, value: OptionValue, onChange: (value: OptionValue) => void) {
  const { label, help } = spec;
  if (spec.type === "choice") {
    return select(
      label,
      `${value}`,
      spec.values.map((choice) => [choice, choice]),
      onChange,
      { name, help },
    );
  }
  if (spec.type === "text") return textField(name, spec, `${value}`, onChange);
  if (spec.type !== "boolean") return (spec.slider ? slider : numberField)(name, spec, Number(value), onChange);
  const report = ({ target }: Event): void => onChange((target as HTMLInputElement).checked);
  return html`<label class="field">
    <span class="check"><input type="checkbox" name=${name} .checked=${live(value === true)} @change=${report} />${label}</span>
    <small>${help}</small>
  </label>`;
}

/** An option that the others rule out is not shown. Each keeps its place in the list, and so its focus. */
export const optionControls = (specs: Specs, values: Options, onChange: (values: Options) => void): unknown[] =>
  Object.entries(specs).map(([name, spec]) =>
    excludedBy(specs, name, values)
      ? nothing
      : optionField(name, spec, values[name] ?? spec.default, (value) => onChange({ ...values, [name]: value })),
  );

/** Choosing a preset replaces all the options, so a link holds the values themselves. */
export function presetPicker(
  { presets, advice }: GeneratorInfo,
  values: Options,
  onChange: (values: Options) => void,
): TemplateResult | typeof nothing {
  if (Object.keys(presets).length === 0) return nothing;
  const all: Record<string, Options> = { standard: {}, ...presets };
  const text = (options: Options): string => JSON.stringify(Object.entries(options).sort());
  const chosen = Object.entries(all).find(([, preset]) => text(preset) === text(values))?.[0];
  const names = [...Object.keys(all), ...(chosen ? [] : ["custom"])];
  return select(
    "Preset",
    chosen ?? "custom",
    names.map((name) => [name, title(name)]),
    (name) => onChange(all[name] ?? values),
    { help: advice },
  );
}
