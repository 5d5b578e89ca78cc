/**
 * Copies arrays and records, with `map` of everything else. The copy of a UI framework's state proxy is plain data,
 * which can be sent to a worker where the proxy cannot.
 */
export function mapLeaves(value: unknown, map: (leaf: unknown) => unknown = (leaf) => leaf): unknown {
  if (Array.isArray(value)) return value.map((item) => mapLeaves(item, map));
  if (typeof value !== "object" || Object.prototype.toString.call(value) !== "[object Object]") return map(value);
  return Object.fromEntries(Object.entries(value as object).map(([name, item]) => [name, mapLeaves(item, map)]));
}
