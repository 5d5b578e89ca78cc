import { execSync } from "node:child_process";

/** End-to-end tests run against what users get. */
export default function build() {
  execSync("npm run build", { stdio: "pipe", env: { ...process.env, NODE_ENV: "production" } });
}
