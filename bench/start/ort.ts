/** The same networks on onnxruntime-web. To spare it, only the first step and the last are decoded. */
import * as ort from "onnxruntime-web/webgpu";
import { maskCounts } from "../../src/engine/sampling/schedulers/masking.ts";

const T = 64;
const K = 2048;
const LATENT = 8;
const STEPS = 16;
const GUIDANCE = 1.5;
ort.env.logLevel = "error";

const download = async (name: string): Promise<ArrayBuffer> => (await fetch(`/${name}`)).arrayBuffer();
const stepFile = download("step.onnx");
const decoderFile = download("decoder.onnx");
const codebookFile = download("codebook");
const open = async (file: Promise<ArrayBuffer>) =>
  ort.InferenceSession.create(await file, { executionProviders: ["webgpu"], logSeverityLevel: 3 });
const step = await open(stepFile);
const decoder = await open(decoderFile);
const codebook = new Float32Array(await codebookFile);

async function run(session: ort.InferenceSession, ...inputs: ort.Tensor[]): Promise<Float32Array> {
  const outputs = await session.run(
    Object.fromEntries(session.inputNames.map((name, i) => [name, inputs[i] as ort.Tensor])),
  );
  return Object.values(outputs)[0]?.data as Float32Array;
}

/** The likeliest code, and its guided logit. */
function best(logits: Float32Array, position: number): { position: number; code: number; score: number } {
  let code = 0;
  let score = -Infinity;
  for (let k = 0; k < K; k++) {
    const own =
      GUIDANCE * (logits[position * K + k] as number) + (1 - GUIDANCE) * (logits[(T + position) * K + k] as number);
    if (own > score) {
      code = k;
      score = own;
    }
  }
  return { position, code, score };
}

const tokens = new Int32Array(T).fill(K);
const attributes = new ort.Tensor(new Int32Array(12).fill(1, 0, 6), [2, 1, 6]);
for (const [i, masked] of maskCounts(T, STEPS).entries()) {
  const logits = await run(step, new ort.Tensor(tokens, [1, T]), attributes);
  const guess = tokens.slice();
  const drawn = [...tokens.keys()].filter((at) => tokens[at] === K).map((at) => best(logits, at));
  for (const [rank, { position, code }] of drawn.sort((a, b) => a.score - b.score).entries()) {
    guess[position] = code;
    if (rank >= masked) tokens[position] = code;
  }
  if (i > 0 && masked > 0) continue;
  const latents = Float32Array.from(
    [...guess].flatMap((code) => [...codebook.subarray(code * LATENT, (code + 1) * LATENT)]),
  );
  await run(decoder, new ort.Tensor(latents, [1, 8, 8, LATENT]));
  performance.mark(masked ? "preview" : "picture");
}
