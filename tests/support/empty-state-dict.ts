/** Gives a published network whatever weights it asks for, as empty f32 tensors. On a CountingDevice they cost nothing. */
export function emptyStateDict(device) {
  const tensor = (...shape) => device.constant(4 * shape.reduce((a, b) => a * b), shape);
  const rowsIn = (parts) => parts.reduce((sum, { of, count = of }) => sum + count, 0);
  const matrix = (inputs, outputs, window = 1) => ({
    format: "f32",
    inputs,
    outputs,
    window,
    values: tensor(outputs, window ** 2 * 4 * Math.ceil(inputs / 4)),
    scale: tensor(outputs),
  });
  const affine = (inputs, outputs, window) => ({ ...matrix(inputs, outputs, window), bias: tensor(outputs) });
  const p = {
    at: () => p,
    biased: () => p,
    has: () => false,
    skip: () => {},
    tensor: (_, ...shape) => tensor(...shape),
    linear: (_, inputs, outputs) => affine(inputs, outputs),
    matrix: (_, rows, width) => affine(width, rows),
    conv: (_, inputs, outputs, window) => affine(inputs, outputs, window),
    stacked: (inputs, ...parts) => affine(inputs, rowsIn(parts)),
    stackedEmbedding: (width, ...parts) => matrix(width, rowsIn(parts)),
    table: (_, ...shape) => tensor(...shape),
    norm: (kind, _, width, epsilon) => ({ kind, epsilon, gain: tensor(width), bias: tensor(width) }),
    layerNorm: (name, width) => p.norm("layer", name, width, 1e-5),
  };
  return p;
}
