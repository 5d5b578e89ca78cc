import { Service } from "./service.ts";

// Each connection brings a port of its own, so that nothing an earlier one says can reach a later one's engine.
addEventListener("message", ({ data }: MessageEvent) => {
  if (data?.smalti instanceof MessagePort) new Service(data.smalti);
});
