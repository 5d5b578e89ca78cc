/**
 * The entries that release 0.1.0 leaves in its cache. Their keys depend on the host's address, so they cannot be kept
 * as fixtures. This describes that release: it uses none of today's code, and must not follow it.
 */
const PIECE_BYTES = 2 ** 22;
const HEAD_BYTES = 2 ** 18;

const encode = (text) => new TextEncoder().encode(text);
const parse = (bytes) => JSON.parse(new TextDecoder().decode(bytes));

async function sha256(bytes) {
  const digest = new Uint8Array(await crypto.subtle.digest("SHA-256", bytes));
  return Array.from(digest, (byte) => byte.toString(16).padStart(2, "0")).join("");
}

async function withDigest(bytes) {
  const entry = new Uint8Array(64 + bytes.length);
  entry.set(encode(await sha256(bytes)));
  entry.set(bytes, 64);
  return entry;
}

function tensorsIn(weights) {
  const start = 8 + Number(new DataView(weights.buffer, weights.byteOffset).getBigUint64(0, true));
  if (start > HEAD_BYTES / 2) throw new Error("The release takes a longer head of a file with such a header.");
  const { __metadata__, ...tensors } = parse(weights.subarray(8, start));
  return Object.entries(tensors)
    .map(([name, { dtype, shape, data_offsets }]) => ({
      name,
      dtype,
      shape,
      from: start + data_offsets[0],
      to: start + data_offsets[1],
    }))
    .sort((a, b) => a.from - b.from);
}

/** A lone diffusers autoencoder in the folder at `url`: its description, and then its pieces in order. */
export async function releasedCheckpoint({ url, license, config, path, etag, weights }) {
  const head = await sha256(weights.subarray(0, HEAD_BYTES));
  const fingerprint = await sha256(encode(JSON.stringify([url + path, etag, head])));
  const settings = parse(config);
  const description = {
    version: 1,
    url,
    license,
    kind: "tokenizer",
    architecture: settings._class_name,
    index: {},
    autoencoder: {
      className: settings._class_name,
      location: `${url}config.json`,
      config: settings,
      extras: {},
      files: [{ path, bytes: weights.length, stamp: etag, fingerprint, tensors: tensorsIn(weights) }],
    },
    components: {},
  };
  const entries = [[`checkpoint:tokenizer:${url}`, await withDigest(encode(JSON.stringify(description)))]];
  for (let i = 0; i * PIECE_BYTES < weights.length; i++) {
    const piece = weights.subarray(i * PIECE_BYTES, (i + 1) * PIECE_BYTES);
    entries.push([`piece:${fingerprint}:${i}`, await withDigest(piece)]);
  }
  return entries;
}

/** One of Smalti's own tokenizers in the folder at `url`: its manifest, and then its weights. */
export async function releasedTokenizer({ url, manifest, weights }) {
  const { format, version, kind, architecture, license, vocabulary, config, files } = parse(manifest);
  const kept = {
    format,
    version,
    kind,
    architecture,
    license,
    vocabulary,
    config,
    conditions: [],
    files,
    variants: {},
  };
  return [
    [`manifest:${url}manifest.json`, encode(JSON.stringify(kept))],
    [`sha256:${await sha256(weights)}`, weights],
  ];
}
