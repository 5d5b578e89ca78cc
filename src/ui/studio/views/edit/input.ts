/** From a file or a picture of the gallery to what Edit opens. */
import { settingsInPng } from "../../files/png.ts";
import { fromQuery } from "../../files/settings.ts";
import type { EditInput } from "../../studio.ts";

const NO_SETTINGS = { model: "", seed: 0, count: 1, condition: {}, options: {} };

/** Settings that cannot be read are no reason not to edit the picture. */
export function drawerIn(query?: string): Pick<EditInput, "model" | "options"> {
  try {
    const { model, options } = fromQuery(query ?? "", NO_SETTINGS);
    return model ? { model, options } : {};
  } catch {
    return {};
  }
}

export const editInputOf = async (file: Blob): Promise<EditInput> => ({
  picture: file,
  ...drawerIn(await settingsInPng(file)),
});
