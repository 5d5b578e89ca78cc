/**
 * Counter-based randomness: every draw is a hash of where it is used, so it depends on no other draw.
 * training/streams.py computes the same numbers.
 */

/** Separate streams, so that switching one use of randomness off leaves the others as they were. */
export const PURPOSE = { token: 0, order: 1, variation: 2, attribute: 3, noise: 4, merge: 5, rehash: 6 } as const;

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
    return (f32(scramble(key ^ scramble(index)) >> 9u) + 0.5) * 0x1p-23f;
  }
  fn draw_gumbel(key: u32, index: u32) -> f32 {
    // The winning draws have u near 0, where WGSL lets log(1 - u) be wrong by more than its own size.
    let u = draw_uniform(key, index);
    let series = u * (1.0 + u * (0.5 + u * (0.33333334 + u * 0.25)));
    return -log(select(-log(1.0 - u), series, u < 0.03));
  }`;

const horner = (...coefficients: number[]): string =>
  coefficients.map(String).reduce((sum, c) => `(${sum} * w + ${c})`);

/** Through the inverse error function (Giles, 2010). Box-Muller needs a cosine, which WGSL lets be wrong by 2⁻¹¹. */
export const normal = /* wgsl */ `
  fn draw_normal(key: u32, index: u32) -> f32 {
    let x = 2.0 * draw_uniform(key, index) - 1.0;
    let depth = -log((1.0 - x) * (1.0 + x));
    let w = select(sqrt(max(depth, 0.0)) - 3.0, depth - 2.5, depth < 5.0);
    let centre = ${horner(2.81022636e-8, 3.43273939e-7, -3.5233877e-6, -4.39150654e-6, 2.1858087e-4, -1.25372503e-3, -4.17768164e-3, 0.246640727, 1.50140941)};
    let tail = ${horner(-2.00214257e-4, 1.00950558e-4, 1.34934322e-3, -3.67342844e-3, 5.73950773e-3, -7.6224613e-3, 9.43887047e-3, 1.00167406, 2.83297682)};
    return 1.41421356 * x * select(tail, centre, depth < 5.0);
  }`;
