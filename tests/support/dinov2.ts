/** Downloads DINOv2 once, from the address that the engine itself would use. The test server then serves that copy. */
import { existsSync, mkdirSync, readFileSync, renameSync, writeFileSync } from "node:fs";
import { encoderFolder } from "../../src/engine/loading/pretrained-encoder.ts";
import { parseManifest } from "../../src/engine/weights/manifest.ts";

const COPY = "node_modules/.cache/dinov2-small";

export default async function download({ provide }) {
  const manifest = parseManifest(readFileSync("public/weights/rae-tokenizer/manifest.json"), "rae");
  const [folder, files] = encoderFolder(manifest);
  mkdirSync(COPY, { recursive: true });
  for (const { path } of files.filter(({ path }) => !existsSync(`${COPY}/${path}`))) {
    const { body } = await folder.open(path, AbortSignal.timeout(600_000));
    writeFileSync(`${COPY}/${path}.part`, Buffer.from(await new Response(body).arrayBuffer()));
    renameSync(`${COPY}/${path}.part`, `${COPY}/${path}`);
  }
  provide("dinov2", `/${COPY}/`);
}
