/** The text of a manifest that reads only what release 0.1.0 had of `grit-vq`'s tensors: no scale 4, and no palette. */
export function withReleasedDecoder(manifest) {
  const { palette: _palette, heads, ...config } = manifest.config;
  return JSON.stringify({ ...manifest, config: { ...config, heads: { 1: heads[1], 2: heads[2] } } });
}
