/** Gives a component's tensors the names that its network knows, whichever tool wrote its file. */
import type { Alias } from "../../published/components.ts";
import type { TensorEntry } from "../../weights/formats/format.ts";
import { elementBytes } from "../../weights/packing.ts";
import type { StateDict } from "../weights.ts";

/** What ComfyUI and its relatives put before a denoiser's names. */
const PREFIX = /^(model\.)?diffusion_model\./;

/** The `i`-th of so many equal parts of a tensor's rows. */
export function partOf<Entry extends TensorEntry>(tensor: Entry, i: number, parts: number): Entry {
  if (parts === 1) return tensor;
  const [all = 0, ...row] = tensor.shape;
  const rows = all / parts;
  const shape = [rows, ...row];
  const [stride] = tensor.strides ?? [];
  const step = stride === undefined ? (tensor.to - tensor.from) / parts : rows * stride * elementBytes(tensor.dtype);
  const from = tensor.from + i * step;
  return { ...tensor, shape, from, to: stride === undefined ? from + step : tensor.to };
}

/** kohya's names have underscores for dots. */
function renamerOf(aliases: Alias[]): (layer: string) => string[] {
  const patterns = aliases.map(([stored, ...ours]) => ({
    pattern: new RegExp(`^${stored.replaceAll(".", "[._]").replace("*", "(\\d+)")}$`),
    ours,
  }));
  return (prefixed) => {
    const layer = prefixed.replace(PREFIX, "");
    for (const { pattern, ours } of patterns) {
      const found = layer.match(pattern);
      if (found) return ours.map((name) => name.replace("*", found[1] ?? ""));
    }
    return [layer];
  };
}

export function renamed(stateDict: StateDict, aliases?: Alias[]): StateDict {
  if (!aliases) return stateDict;
  const rename = renamerOf(aliases);
  const entries = [...(stateDict.tensors as Map<string, TensorEntry>)].flatMap(([name, tensor]) => {
    const [, layer, kind] = name.match(/^(.+)\.(weight|scale|bias)$/) ?? []; // A norm's weight may be its "scale".
    const names = layer ? rename(layer) : [];
    if (!layer || (tensor.shape[0] ?? 1) % names.length) return [[name, tensor] as const];
    return names.map(
      (own, i) => [`${own}.${kind === "bias" ? kind : "weight"}`, partOf(tensor, i, names.length)] as const,
    );
  });
  return { ...stateDict, tensors: new Map(entries), rename };
}
