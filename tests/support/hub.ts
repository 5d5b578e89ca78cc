/**
 * A stand-in for Hugging Face on the loopback address: the Hub, its CDN, and a plain web server with the same files.
 * The repository `OWNER/NAME` is the folder NAME under `root`. Tests make others through hub/client.ts.
 */
import { createServer } from "node:http";
import { answerApi } from "./hub/api.ts";
import { answerControl } from "./hub/control.ts";
import { answerCdn, answerResolve, answerResolveCache, answerSite } from "./hub/downloads.ts";
import { Repositories } from "./hub/repositories.ts";

const ID = "(?<id>[^/]+/[^/]+)";
const PLACE = "(?<revision>[^/]+)(?:/(?<path>.*))?";

/** The first that fits a request's path answers it. */
const ROUTES = {
  hub: [
    ["/control/(?<action>\\w+)", answerControl],
    [`/api/models/${ID}(?:/(?<endpoint>revision|tree)/${PLACE})?`, answerApi],
    [`/api/resolve-cache/models/${ID}/${PLACE}`, answerResolveCache],
    [`/${ID}/resolve/${PLACE}`, answerResolve],
  ],
  cdn: [["/xet-bridge-us/\\w+/\\w+", answerCdn]],
  site: [[`/${ID}/(?<path>.*)`, answerSite]],
};

async function listen(routes, world) {
  const server = createServer(async (request, response) => {
    const url = new URL(request.url, `http://${request.headers.host}`);
    for (const [pattern, answer] of routes) {
      const match = url.pathname.match(`^${pattern}$`);
      if (!match) continue;
      const parts = Object.entries(match.groups ?? {}).map(([name, part]) => [name, part && decodeURIComponent(part)]);
      return answer({ request, response, url, ...world }, Object.fromEntries(parts));
    }
    response.writeHead(404, { "content-type": "text/html" }).end("<!DOCTYPE html><title>404</title>");
  });
  await new Promise((resolve) => server.listen(0, "127.0.0.1", resolve));
  const close = () => new Promise((resolve) => server.close(resolve).closeAllConnections());
  return { url: `http://127.0.0.1:${server.address().port}/`, close };
}

export async function serveHub(root, owner = "seeded") {
  const world = {
    repositories: new Repositories(root, owner),
    /** What each signature that the Hub has given out is for. */
    links: new Map(),
    hosts: {},
  };
  for (const [name, routes] of Object.entries(ROUTES)) world.hosts[name] = await listen(routes, world);
  const close = () => Promise.all(Object.values(world.hosts).map((host) => host.close()));
  return { url: world.hosts.hub.url, close };
}
