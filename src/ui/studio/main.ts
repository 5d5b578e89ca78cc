import { html, render } from "lit";
import { createEngine, SmaltiError } from "../../index.ts";
import { App } from "./app.ts";
import { Studio } from "./studio.ts";
import { offerUpdates } from "./updates.ts";
import { CompareView } from "./views/compare.ts";
import { EditView } from "./views/edit.ts";
import { Gallery } from "./views/gallery.ts";
import { GalleryTools } from "./views/gallery-tools.ts";
import { GenerateView } from "./views/generate.ts";
import { MaskPainter } from "./views/mask-painter.ts";
import { OtherModels } from "./views/other-models.ts";
import { StoragePanel } from "./views/storage.ts";
import { TokenizeView } from "./views/tokenize.ts";

const ELEMENTS = {
  "smalti-app": App,
  "smalti-generate-view": GenerateView,
  "smalti-edit-view": EditView,
  "smalti-tokenize-view": TokenizeView,
  "smalti-compare-view": CompareView,
  "smalti-mask-painter": MaskPainter,
  "smalti-gallery": Gallery,
  "smalti-gallery-tools": GalleryTools,
  "smalti-other-models": OtherModels,
  "smalti-storage": StoragePanel,
};
for (const [name, element] of Object.entries(ELEMENTS)) customElements.define(name, element);

const place = document.getElementById("studio") as HTMLElement;

function start(studio: Studio): void {
  const app = Object.assign(new App(), { studio });
  place.replaceChildren(app);
  const take = (event: Event, transfer: DataTransfer | null): void => {
    const file = transfer?.files[0];
    if (!file) return;
    event.preventDefault();
    app.open(file).catch(() =>
      studio.update({
        notice: `"${file.name}" could not be read. Drop a single picture or token file, not a folder.`,
      }),
    );
  };
  addEventListener("dragover", (event) => event.preventDefault());
  addEventListener("drop", (event) => take(event, event.dataTransfer));
  addEventListener("paste", (event) => take(event, event.clipboardData));
  addEventListener("popstate", () => studio.followAddress());
}

function explain(error: Error): void {
  const heading =
    error instanceof SmaltiError && error.code === "WEBGPU_UNAVAILABLE"
      ? "Smalti needs WebGPU"
      : "Smalti could not start";
  place.replaceChildren();
  render(html`<section class="card blocked" role="alert"><h2>${heading}</h2><p>${error.message}</p></section>`, place);
}

offerUpdates(document.getElementById("updates") as HTMLElement);
createEngine({ weightsUrl: "weights/" }).then((engine) => start(new Studio(engine)), explain);
