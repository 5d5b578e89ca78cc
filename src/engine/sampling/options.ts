/** The options that several samplers have. Each method chooses its own defaults. */
import type { NumberOption, TextOption } from "../../contract/types.ts";

type Declared = Record<"guidance" | "temperature" | "topK" | "topP", NumberOption>;

export const stepsOption = (value: number, help: string): NumberOption => ({
  type: "integer",
  min: 1,
  max: 1024,
  default: value,
  label: "Steps",
  help,
});

const GUIDANCE = { type: "number", min: 0, max: 20 } as const;

export const guidanceOption = (
  value: number,
  help = "How hard to push towards the attributes. 1 is no push.",
): NumberOption => ({ ...GUIDANCE, default: value, label: "Guidance", help });

export const firstGuidance = (value: number, help: string): NumberOption => ({
  ...GUIDANCE,
  default: value,
  label: "First guidance",
  help,
});

export const temperatureOption = (value: number, help: string): NumberOption => ({
  type: "number",
  min: 0,
  max: 5,
  default: value,
  label: "Temperature",
  help,
});

export const seedOption = (help: string): NumberOption => ({
  type: "integer",
  min: 0,
  max: 2 ** 32 - 1,
  default: 0,
  label: "Seed",
  help,
});

export const drawOptions = (defaults: { guidance: number; temperature: number }): Declared => ({
  guidance: guidanceOption(defaults.guidance),
  temperature: temperatureOption(defaults.temperature, "Lower is tidier and more alike. 0 takes the likeliest code."),
  topK: {
    type: "integer",
    min: 0,
    max: 65536,
    default: 0,
    label: "Top-k",
    help: "Draw from this many of the likeliest codes. 0 allows all.",
  },
  topP: {
    type: "number",
    min: 0,
    max: 1,
    default: 1,
    label: "Top-p",
    help: "Draw from the likeliest codes that hold this share of the probability.",
  },
});

export const orderNoise = (
  value: number,
  help = "Randomness in which guesses are kept. It fades to zero by the last step.",
): NumberOption => ({ type: "number", min: 0, max: 100, default: value, label: "Order noise", help });

export const textOption = (label: string, help: string, maxLength = 4096): TextOption => ({
  type: "text",
  default: "",
  maxLength,
  label,
  help,
});
