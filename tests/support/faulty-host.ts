/** Serves public/weights under /host/FAULT/KEY/, misbehaving as real hosts do. Most faults strike only once per key. */
import { createHash } from "node:crypto";
import { readFileSync } from "node:fs";
import { gzipSync } from "node:zlib";
import type { Plugin } from "vite";

export function faultyHost(): Plugin {
  const struck = new Set<string>();
  const requests = new Map<string, number>();
  return {
    name: "faulty-host",
    configureServer({ middlewares }) {
      middlewares.use("/host", (request, response) => {
        const [, fault, key = "", model, file] = (request.url ?? "").split("/");
        if (fault === "requests") return response.end(String(requests.get(key) ?? 0));
        if (!file?.match(/^(manifest.json|model.safetensors)$/)) return response.writeHead(404).end();
        // Each key gets weights with a hash of their own, so that no test finds another's download in the cache.
        const original = readFileSync(`public/weights/${model}/model.safetensors`);
        const weights = Buffer.concat([original.subarray(0, -key.length), Buffer.from(key)]);
        if (file === "manifest.json") {
          if (fault === "vanishes" && struck.has(key)) return response.destroy();
          const manifest = JSON.parse(readFileSync(`public/weights/${model}/manifest.json`, "utf8"));
          Object.assign(manifest.files[0], {
            bytes: weights.length,
            sha256: createHash("sha256").update(weights).digest("hex"),
          });
          return response.end(JSON.stringify(manifest));
        }
        requests.set(key, (requests.get(key) ?? 0) + 1);
        if (fault === "silent") return response.write(weights.subarray(0, 100_000));
        if (fault === "severed") return response.write(weights.subarray(0, 1000), () => response.destroy());
        if (fault === "compressed") return response.setHeader("content-encoding", "gzip").end(gzipSync(weights));
        if (struck.has(key)) return response.end(weights);
        struck.add(key);
        if (fault === "busy") return response.writeHead(503).end();
        if (fault === "drops") return response.write(weights.subarray(0, 100_000), () => response.destroy());
        if (fault === "missing") return response.writeHead(404).end();
        if (fault === "page") return response.end("<!DOCTYPE html><title>Home</title>");
        if (fault === "lfs") return response.end("version https://git-lfs.github.com/spec/v1\noid sha256:00\n");
        if (fault === "short") return response.end(weights.subarray(0, 1000));
        if (fault === "stalls") return response.write(weights.subarray(0, 100_000));
        if (fault === "flipped") weights[500_000] = ~(weights[500_000] as number);
        return response.end(weights);
      });
    },
  };
}
