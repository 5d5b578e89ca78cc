/** The ways out of the studio: files and the clipboard. */

const MAX_NAME_LENGTH = 48;

export function saveFile(contents: Blob, name: string): void {
  const link = Object.assign(document.createElement("a"), { href: URL.createObjectURL(contents), download: name });
  link.click();
  setTimeout(() => URL.revokeObjectURL(link.href), 60_000);
}

/** Some of the label's words, for people, and the picture's id, so that no two pictures share a name. */
export function pictureName(label: string, id: string): string {
  const words =
    label
      .toLowerCase()
      .replace(/^generated picture/, "")
      .match(/[\p{L}\p{N}]+/gu) ?? [];
  const start = [...["smalti", ...words].join("-")].slice(0, MAX_NAME_LENGTH).join("");
  return `${start.replace(/-$/, "")}-${id}.png`;
}

async function copy(write: () => Promise<void>, cure: string): Promise<void> {
  try {
    await write();
  } catch {
    throw new Error(`This browser would not let the page copy. ${cure}`);
  }
}

/** Safari lets a page copy only at once after a click, so the picture may still be on its way. */
export const copyPicture = (png: Promise<Blob>): Promise<void> =>
  copy(() => navigator.clipboard.write([new ClipboardItem({ "image/png": png })]), "Save the picture instead.");

export function copyLink(query: string): Promise<void> {
  const { href } = new URL(`?${query}`, location.href);
  return copy(() => navigator.clipboard.writeText(href), `Copy it from here: ${href}`);
}
