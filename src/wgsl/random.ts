/**
 * Counter-based randomness: every draw is a hash of where it is used, so it depends on no other draw.
 * training/streams.py computes the same numbers.
 */

/** Separate streams, so that switching one use of randomness off leaves the others as they were. */
export const PURPOSE = { token: 0, order: 1, variation: 2, attribute: 3 } as const;

export const random = /* wgsl */ `
  // The lowbias32 mixer by Chris Wellons. The increment keeps zero from mapping to itself.
  fn scramble(value: u32) -> u32 {
    var h = value + 0x9e3779b9u;
    h = (h ^ (h >> 16u)) * 0x7feb352du;
    h = (h ^ (h >> 15u)) * 0x846ca68bu;
    return h ^ (h >> 16u);
  }
  fn stream(seed: u32, image: u32, step: u32, position: u32, purpose: u32) -> u32 {
    return scramble(scramble(scramble(scramble(scramble(seed) ^ image) ^ step) ^ position) ^ purpose);
  }
  // Strictly between 0 and 1.
  fn draw_uniform(key: u32, index: u32) -> f32 {
    return (f32(scramble(key ^ scramble(index)) >> 9u) + 0.5) / 8388608.0;
  }
  fn draw_gumbel(key: u32, index: u32) -> f32 {
    // The winning draws have u near 0, where WGSL lets log(1 - u) be wrong by more than its own size.
    let u = draw_uniform(key, index);
    let series = u * (1.0 + u * (0.5 + u * (0.33333334 + u * 0.25)));
    return -log(select(-log(1.0 - u), series, u < 0.03));
  }`;
