/** The addresses of the library's own files. */

/** Only while a classic script first runs does the page say which it is. */
const SCRIPT = (globalThis.document?.currentScript as HTMLScriptElement | null | undefined)?.src;

export const besideScript = (path: string): URL =>
  new URL(path, SCRIPT || (globalThis.document?.baseURI ?? location.href));

/**
 * `named` spells out a file's address, because that is the form in which bundlers notice a file, copy it into the app
 * and rewrite its address. A bundle that is no module has no `import.meta.url`, and then `path` is beside its script.
 *
 * `no-inline` keeps Vite from putting a small file into the app's own script, which everyone would then download.
 * It is dropped before any request, so that a service worker finds the file under its plain name.
 */
function locate(path: string, named: () => URL): string {
  try {
    return named().href.replace(/\?no-inline$/, "");
  } catch {
    return besideScript(path).href;
  }
}

export const inFolder = (folder: string, files: Record<string, () => URL>): Record<string, string> =>
  Object.fromEntries(Object.entries(files).map(([name, named]) => [name, locate(`${folder}/${name}`, named)]));

/** The default pair's files. */
export const bundledFiles = (): Record<string, Record<string, string>> => ({
  maskgit: inFolder("weights/maskgit", {
    "manifest.json": () => new URL(/* @vite-ignore */ "./weights/maskgit/manifest.json?no-inline", import.meta.url),
    "model.safetensors": () => new URL(/* @vite-ignore */ "./weights/maskgit/model.safetensors", import.meta.url),
    "scq.safetensors": () => new URL(/* @vite-ignore */ "./weights/maskgit/scq.safetensors", import.meta.url),
  }),
  "grit-vq": inFolder("weights/grit-vq", {
    "manifest.json": () => new URL(/* @vite-ignore */ "./weights/grit-vq/manifest.json?no-inline", import.meta.url),
    "model.safetensors": () => new URL(/* @vite-ignore */ "./weights/grit-vq/model.safetensors", import.meta.url),
  }),
});
