/**
 * `no-inline` keeps Vite from putting a small file into the app's own script, which everyone would then download.
 * It is dropped before any request, so that a service worker finds the file under its plain name.
 */
export const plainUrl = ({ href }: URL): string => href.replace(/\?no-inline$/, "");

/**
 * The default pair's files, beside the built library. Each address is spelled out, because that is the form in
 * which bundlers notice a file, copy it into the app and rewrite its address.
 */
export const bundledFiles = (): Record<string, Record<string, string>> => ({
  maskgit: {
    "manifest.json": plainUrl(new URL(/* @vite-ignore */ "./weights/maskgit/manifest.json?no-inline", import.meta.url)),
    "model.safetensors": new URL(/* @vite-ignore */ "./weights/maskgit/model.safetensors", import.meta.url).href,
    "scq.safetensors": new URL(/* @vite-ignore */ "./weights/maskgit/scq.safetensors", import.meta.url).href,
  },
  "grit-vq": {
    "manifest.json": plainUrl(new URL(/* @vite-ignore */ "./weights/grit-vq/manifest.json?no-inline", import.meta.url)),
    "model.safetensors": new URL(/* @vite-ignore */ "./weights/grit-vq/model.safetensors", import.meta.url).href,
  },
});
