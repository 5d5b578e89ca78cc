/** The references of training/published/flux. */
import { errorOf, ggufUrl, imageOf } from "./compare.ts";
import { runOf } from "./stable-diffusion.ts";

/** What `loadGenerator` needs for a case, and for one of its runs. */
export function loadOptionsOf(hubUrl, { name, ggufs }, { loras = {} } = {}) {
  const folder = `${hubUrl}seeded/${name}/resolve/main/loras/`;
  return {
    components: Object.fromEntries(ggufs.map((component) => [component, ggufUrl(hubUrl, name, component)])),
    loras: Object.entries(loras).map(([own, weight]) => ({ source: `${folder}${own}.safetensors`, weight })),
  };
}

/** As for Stable Diffusion, with the pictures that diffusers was shown. */
export function fluxRunOf(expected, title, { loras: _, image: sizes = [], ...listed }) {
  const pictures = sizes.map((_, i) => {
    const { shape, values } = expected[`${title}.reference ${i}`];
    return imageOf({ shape: [1, ...shape], values }, 0, (byte) => byte / 255);
  });
  return runOf(expected, title, { ...listed, image: pictures.length > 1 ? pictures : pictures[0] });
}

/** Runs the text encoder and the autoencoder's encoder alone. Yields each one's name and error. */
export async function* compareEncoders(gpu, { generator, tokenizer }, expected, { runs }) {
  const errorIn = async (name, compute) =>
    errorOf(new Float32Array((await gpu.run(() => gpu.read(compute())))[0]), expected[name].values);
  const { tokenize, lookUp, encode } = generator.network.textEncoders.text_encoder;
  const { ids } = tokenize(Object.values(runs)[0].prompt);
  const rows = await lookUp(ids, new AbortController().signal);
  yield ["Qwen3", await errorIn("states", () => encode(gpu, ids, rows).states)];
  const { values, shape } = expected.picture;
  yield [
    "AutoencoderKLFlux2 encoder",
    await errorIn("code", () => tokenizer.network.encode(gpu.upload(values, shape))),
  ];
}
