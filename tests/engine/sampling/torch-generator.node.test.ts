import { expect, test } from "vitest";
import { TorchGenerator } from "../../../src/engine/sampling/torch-generator.ts";

/** From PyTorch 2.13: successive calls of `torch.randn(size, generator=g)`, with each one's first, middle and last value. */
const DRAWS = [
  { name: "one whole run", seed: 0, calls: [[16, -1.12584, 0.322275, -0.247278]] },
  {
    name: "fewer than 16, whose spare draw waits across calls",
    seed: 42,
    calls: [
      [3, 0.33669, 0.128809, 0.234462],
      [4, 0.230333, -0.186328, 2.208201],
      [16, 1.642317, 1.279124, 0.859859],
      [1, -0.637997, -0.637997, -0.637997],
    ],
  },
  {
    name: "a remainder",
    seed: 7,
    calls: [
      [37, -0.820135, 1.926368, -0.100734],
      [37, -1.060555, -0.615345, 1.912569],
    ],
  },
  {
    name: "many turns of the state",
    seed: 2 ** 32 - 1,
    calls: [
      [3072, -2.664298, 1.542805, -1.404141],
      [3072, 0.306772, -1.424327, -0.314127],
    ],
  },
  { name: "a seed past 32 bits", seed: 2 ** 32 + 5, calls: [[3072, 1.84233, 0.229735, -0.906693]] },
];

test.each(DRAWS)("randn is PyTorch's for $name", ({ seed, calls }) => {
  const generator = new TorchGenerator(seed);
  for (const [size, ...expected] of calls) {
    const values = generator.randn(size);
    expect([values[0], values[size >> 1], values[size - 1]]).toEqual(expected.map((value) => expect.closeTo(value, 5)));
  }
});
