/** Drops the comments and spaces of a file in src/wgsl, where most are inside strings, which a minifier leaves alone. */
export const compact = (code: string): string =>
  code
    .replace(/(^|\s)\/\/ .*$|^[ \t]+/gm, "")
    .replace(/(?<=[,;:{])\s+|(?<=\)) (?=\{)/g, "")
    .replace(/(?<=[\w)\]]) ([*=/+-]) (?=[\w($])/g, "$1");
