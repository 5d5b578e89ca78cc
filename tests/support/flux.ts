/** The references of training/published/flux. */
import { errorOf, ggufUrl, imageOf } from "./compare.ts";
import { floats } from "./gpu.ts";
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

/** Runs the text encoder and the autoencoder's encoder alone. Yields each one's name and error, and leaves `states` on the model. */
export async function* compareEncoders(gpu, loaded, expected, { runs }) {
  const { generator, tokenizer } = loaded;
  const { tokenize, lookUp, encode } = generator.network.textEncoders.text_encoder;
  const { ids } = tokenize(Object.values(runs)[0].prompt);
  const rows = await lookUp(ids, new AbortController().signal);
  loaded.states = await floats(gpu, () => encode(gpu, ids, rows).states);
  yield ["Qwen3", errorOf(loaded.states, expected.states.values)];
  const { values, shape } = expected.picture;
  const code = await floats(gpu, () => tokenizer.network.encode(gpu.upload(values, shape)));
  yield ["AutoencoderKLFlux2 encoder", errorOf(code, expected.code.values)];
}
