/**
 * The addresses of the worker's chunks, by name. The package's build spells each out here, as bundled.ts does the
 * weights', so that an app's bundler copies them. Elsewhere the worker finds them by itself.
 */
export const chunkUrls = (): Record<string, string> => ({});
