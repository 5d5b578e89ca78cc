/**
 * The default pair's files, beside the built library. Each address is spelled out, because that is the form in
 * which bundlers notice a file, copy it into the app and rewrite its address.
 */
export const bundledFiles = (): Record<string, Record<string, string>> => ({
  maskgit: {
    "manifest.json": new URL(/* @vite-ignore */ "./weights/maskgit/manifest.json", import.meta.url).href,
    "model.safetensors": new URL(/* @vite-ignore */ "./weights/maskgit/model.safetensors", import.meta.url).href,
    "scq.safetensors": new URL(/* @vite-ignore */ "./weights/maskgit/scq.safetensors", import.meta.url).href,
  },
  "grit-vq": {
    "manifest.json": new URL(/* @vite-ignore */ "./weights/grit-vq/manifest.json", import.meta.url).href,
    "model.safetensors": new URL(/* @vite-ignore */ "./weights/grit-vq/model.safetensors", import.meta.url).href,
  },
});
