/** The buttons that take a picture out of the studio. */
import { html, nothing, type TemplateResult } from "lit";
import { pngBlob, toPng } from "../files/png.ts";
import { copyLink, copyPicture, pictureName, saveFile } from "../files/save.ts";
import { type Caption, type Entry, type Gallery, pictureId } from "../storage/gallery.ts";
import type { Studio } from "../studio.ts";
import { button } from "./buttons.ts";

export interface Shareable extends Caption {
  id(): Promise<string>;
  png(): Promise<Blob>;
}

export const fromImage = (image: ImageData, caption: Caption): Shareable => ({
  ...caption,
  id: () => pictureId(image),
  png: async () => toPng(image, caption.settings),
});

export const fromGallery = (gallery: Gallery, { id, label, settings }: Entry): Shareable => ({
  label,
  settings,
  id: async () => id,
  png: async () => pngBlob(await gallery.png(id)),
});

export const savePicture = async (picture: Shareable): Promise<void> =>
  saveFile(await picture.png(), pictureName(picture.label, await picture.id()));

/** They wait for a `picture`. One without settings, such as an edited one, has no link. */
export function sharingButtons(studio: Studio, picture: Shareable | undefined, linked = true): TemplateResult {
  const options = { enabled: picture !== undefined };
  const own = picture as Shareable;
  const link = (): void => studio.attempt(copyLink(own.settings ?? ""), "Link copied.");
  return html`${button("Save", () => studio.attempt(savePicture(own)), options)}
    ${button("Copy picture", () => studio.attempt(copyPicture(own.png()), "Picture copied."), options)}
    ${linked ? button("Copy link", link, options) : nothing}`;
}
