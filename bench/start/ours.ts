/** The default picture, with every preview. */
import { createEngine } from "../../src/index.ts";

const engine = await createEngine({ weightsUrl: "/weights/" });
const model = await engine.loadGenerator();
await model.generate({ seed: 1, onPreview: () => performance.mark("preview") });
performance.mark("picture");
