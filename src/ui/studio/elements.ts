/** Defines the studio's custom elements. */
import { App } from "./app.ts";
import { CompareView } from "./views/compare/view.ts";
import { MaskPainter } from "./views/edit/mask-painter.ts";
import { EditView } from "./views/edit/view.ts";
import { GalleryTools } from "./views/gallery/tools.ts";
import { GalleryView } from "./views/gallery/view.ts";
import { GalleryViewer } from "./views/gallery/viewer.ts";
import { GenerateView } from "./views/generate/view.ts";
import { OfferCard } from "./views/shelf/offer.ts";
import { StoragePanel } from "./views/shelf/storage.ts";
import { Shelf } from "./views/shelf/view.ts";
import { TokenMap } from "./views/tokenize/token-map.ts";
import { TokenizeView } from "./views/tokenize/view.ts";
import { SearchList } from "./widgets/attributes.ts";
import { ConfirmedSelect } from "./widgets/confirmed-select.ts";

const ELEMENTS = {
  "smalti-app": App,
  "smalti-generate-view": GenerateView,
  "smalti-edit-view": EditView,
  "smalti-mask-painter": MaskPainter,
  "smalti-compare-view": CompareView,
  "smalti-tokenize-view": TokenizeView,
  "smalti-token-map": TokenMap,
  "smalti-gallery-view": GalleryView,
  "smalti-gallery-viewer": GalleryViewer,
  "smalti-gallery-tools": GalleryTools,
  "smalti-shelf": Shelf,
  "smalti-offer": OfferCard,
  "smalti-storage": StoragePanel,
  "smalti-search-list": SearchList,
  "smalti-confirmed-select": ConfirmedSelect,
};

export function defineElements(): void {
  for (const [name, element] of Object.entries(ELEMENTS)) customElements.define(name, element);
}
