/** The whole gallery as one ZIP file. Pictures pass through one at a time, so its size is no limit. */
import type { Entry, Gallery } from "../storage/gallery.ts";
import { pictureName } from "./save.ts";

export async function archiveOf(
  gallery: Gallery,
  signal: AbortSignal,
  onProgress: (done: number) => void,
): Promise<Blob> {
  const { downloadZip } = await import("client-zip");
  let done = 0;
  const fileOf = async ({ id, label, created }: Entry) => ({
    name: pictureName(label, id),
    lastModified: new Date(created),
    input: await gallery.png(id),
  });
  async function* files() {
    for await (const page of gallery.pages()) {
      for (const entry of page) {
        signal.throwIfAborted();
        yield await fileOf(entry);
        onProgress(++done);
      }
    }
  }
  return downloadZip(files()).blob();
}
