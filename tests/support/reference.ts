/** Each operation written the obvious way, in double precision. */

export const range = (length) => Array.from({ length }, (_, i) => i);
export const sum = (length, term) => range(length).reduce((total, i) => total + term(i), 0);

export const activations = {
  none: (v) => v,
  relu: (v) => Math.max(v, 0),
  silu: (v) => v / (1 + Math.exp(-v)),
  gelu: (v) => 0.5 * v * (1 + Math.tanh(Math.sqrt(2 / Math.PI) * (v + 0.044715 * v ** 3))),
};

export function softmax(scores) {
  const peak = Math.max(...scores);
  const weights = Array.from(scores, (score) => Math.exp(score - peak));
  const total = sum(weights.length, (i) => weights[i]);
  return weights.map((weight) => weight / total);
}

/** x is [B, H, W, inputs], and w is PyTorch's [outputs, inputs, window, window]. */
export function convolve(x, w, { batch, height, width, inputs, outputs, window, stride, padding }) {
  const out = [];
  for (let b = 0; b < batch; b++) {
    for (let top = -padding; top + window <= height + padding; top += stride) {
      for (let left = -padding; left + window <= width + padding; left += stride) {
        for (let o = 0; o < outputs; o++) {
          const tap = (t) => {
            const row = top + Math.floor(t / window);
            const column = left + (t % window);
            if (row < 0 || row >= height || column < 0 || column >= width) return 0;
            return sum(
              inputs,
              (i) => x[((b * height + row) * width + column) * inputs + i] * w[(o * inputs + i) * window ** 2 + t],
            );
          };
          out.push(sum(window ** 2, tap));
        }
      }
    }
  }
  return out;
}

/** The distribution that sampling should draw from. */
export function truncated(logits, { temperature = 1, topK = 0, topP = 1 }) {
  const ranked = range(logits.length)
    .sort((a, b) => logits[b] - logits[a])
    .slice(0, topK || logits.length);
  const p = softmax(ranked.map((i) => logits[i] / temperature));
  const kept = ranked.filter((_, n) => n === 0 || topP === 1 || sum(n, (i) => p[i]) < topP);
  return softmax(Array.from(logits, (logit, i) => (kept.includes(i) ? logit / temperature : -Infinity)));
}

function scramble(value) {
  let h = (value + 0x9e3779b9) >>> 0;
  h = Math.imul(h ^ (h >>> 16), 0x7feb352d);
  h = Math.imul(h ^ (h >>> 15), 0x846ca68b);
  return (h ^ (h >>> 16)) >>> 0;
}

/** `place` is [seed, image, step, position, purpose]. */
export function uniform(place, index) {
  const key = place.reduce((hash, part) => scramble(hash ^ part), 0);
  return ((scramble(key ^ scramble(index)) >>> 9) + 0.5) / 2 ** 23;
}

export const gumbel = (place, index) => -Math.log(-Math.log1p(-uniform(place, index)));

/** By its series, for |x| up to about 7. */
export function normalCdf(x) {
  let term = x;
  let total = x;
  for (let n = 1; n < 200; n++) {
    term *= (x * x) / (2 * n + 1);
    total += term;
  }
  return 0.5 + (total * Math.exp((-x * x) / 2)) / Math.sqrt(2 * Math.PI);
}

/** The normal quantile of the place's uniform draw, by bisection. */
export function normal(place, index) {
  let x = 0;
  for (let stride = 3; stride > 1e-8; stride /= 2) x += normalCdf(x) < uniform(place, index) ? stride : -stride;
  return x;
}

export const mean = (values) => sum(values.length, (i) => values[i]) / values.length;
export const variance = (values) => mean(Array.from(values, (value) => value ** 2)) - mean(values) ** 2;
export const rowsOf = (values, width) =>
  range(values.length / width).map((i) => [...values.slice(i * width, (i + 1) * width)]);
