import { copyOfDinov2 } from "../../scripts/hub-copy.ts";

export default async function download({ provide }) {
  provide("dinov2", await copyOfDinov2());
}
