/** Repositories: their commits, the faults that are scripted for them, and the requests that they have had. */
import { randomBytes, randomUUID } from "node:crypto";
import { existsSync, readdirSync, statSync } from "node:fs";
import { join, posix } from "node:path";
import { fromJson, inMemory, jsonIn, onDisk, retrained, sha256Of, withTensor } from "./contents.ts";
import { Faults } from "./faults.ts";

const BUNDLED = "public/weights";

/** As the Hub's default .gitattributes has it, the ending decides and not the size. */
export const isLarge = (path) => /\.(safetensors|bin|ckpt|pth?|pkl|gguf)$/.test(path);

function filesUnder(folder) {
  const paths = readdirSync(folder, { recursive: true }).filter((path) => statSync(join(folder, path)).isFile());
  return new Map(paths.map((path) => [path.replaceAll("\\", "/"), onDisk(join(folder, path))]));
}

function edited(file, { text, base64, json, tensors }) {
  if (json) return fromJson({ ...jsonIn(file), ...json });
  if (tensors) return tensors.reduce(withTensor, file);
  return inMemory(base64 ? Buffer.from(base64, "base64") : Buffer.from(text));
}

/** Makes each of Smalti's manifests list the sizes and digests that its files now have. */
function updateManifests(files) {
  for (const [path, file] of files) {
    if (posix.basename(path) !== "manifest.json") continue;
    const manifest = jsonIn(file);
    for (const entry of [manifest, ...Object.values(manifest.variants ?? {})].flatMap((set) => set.files)) {
      const weights = files.get(posix.join(posix.dirname(path), entry.path));
      if (weights) Object.assign(entry, { bytes: weights.size, sha256: sha256Of(weights) });
    }
    files.set(path, fromJson(manifest));
  }
}

class Repository {
  faults = new Faults();
  log = [];
  /** What the plain web server wants as the `sig` of a query, if anything. */
  signature;
  #revisions = new Map();

  constructor(id, files) {
    this.id = id;
    this.#commit(files, "main");
  }

  /** `{ sha, files }` for a branch or a commit. */
  at(revision) {
    return this.#revisions.get(revision);
  }

  /** A commit on top of main. See `push` in client.ts. */
  push({ files: edits = {}, retrain = true, branch = "main" }) {
    const files = new Map(this.at("main").files);
    for (const [path, file] of files) if (retrain && path.endsWith(".safetensors")) files.set(path, retrained(file));
    for (const [path, edit] of Object.entries(edits)) {
      if (edit) files.set(path, edited(files.get(path), edit));
      else files.delete(path);
    }
    updateManifests(files);
    return this.#commit(files, branch);
  }

  #commit(files, branch) {
    const commit = { sha: randomBytes(20).toString("hex"), files };
    this.#revisions.set(commit.sha, commit).set(branch, commit);
    return commit.sha;
  }
}

export class Repositories {
  #root;
  #owner;
  #known = new Map();

  constructor(root, owner) {
    this.#owner = owner;
    this.#root = root;
    // Gigabytes take longer to hash than a client waits for an answer.
    for (const name of readdirSync(root))
      for (const file of this.get(`${owner}/${name}`)?.at("main").files.values() ?? []) sha256Of(file);
  }

  get(id) {
    const [owner, name] = id.split("/");
    const folder = join(this.#root, name);
    if (owner === this.#owner && !this.#known.has(id) && statSync(folder, { throwIfNoEntry: false })?.isDirectory())
      this.#known.set(id, new Repository(id, filesUnder(folder)));
    return this.#known.get(id);
  }

  /** `folders` maps a path in the repository to the name of a seeded folder or a bundled one. */
  create(folders, id = `owner-${randomUUID()}/model`) {
    const files = new Map();
    for (const [prefix, name] of Object.entries(folders)) {
      const home = existsSync(join(this.#root, name)) ? this.#root : BUNDLED;
      for (const [path, file] of filesUnder(join(home, name))) files.set(posix.join(prefix, path), file);
    }
    this.#known.set(id, new Repository(id, files));
    return this.get(id);
  }
}
