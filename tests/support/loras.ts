/** Safetensors files and LoRAs that tests write themselves. */

/** `tensors` maps a name to `{ dtype, shape, data }`, where `data` is a typed array or a Blob. */
export function safetensorsFile(name, tensors, metadata) {
  let end = 0;
  const entries = Object.entries(tensors).map(([key, { dtype, shape, data }]) => {
    const from = end;
    end += data.size ?? data.byteLength;
    return [key, { dtype, shape, data_offsets: [from, end] }];
  });
  const header = new TextEncoder().encode(JSON.stringify({ __metadata__: metadata, ...Object.fromEntries(entries) }));
  const parts = Object.values(tensors).map(({ data }) => data);
  return new File([BigUint64Array.of(BigInt(header.length)), header, ...parts], name);
}

/** `valueAt` is given each element's index. */
export const f32 = (shape, valueAt = () => 0) => ({
  dtype: "F32",
  shape,
  data: new Float32Array(shape.reduce((a, b) => a * b, 1)).map((_, i) => valueAt(i)),
});

/** A layer's two factors under kohya's names, for a weight of this shape. */
export const kohya = (layer, [outputs, ...row], rank = 2, valueAt = undefined) => ({
  [`${layer}.lora_down.weight`]: f32([rank, ...row], valueAt),
  [`${layer}.lora_up.weight`]: f32([outputs, rank], valueAt),
});
