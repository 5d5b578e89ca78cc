/** What downloads leave in the browser's storage, and what the engine says of it. */

import { afterAll, afterEach, beforeAll, beforeEach, describe, expect, onTestFinished, test } from "vitest";
import { commands } from "vitest/browser";
import {
  CACHE,
  deleteDatabase,
  emptyCache,
  hasRoomFor,
  noise,
  storedBytes,
  storedEntries,
  storedKeys,
  storeEntries,
} from "../../support/database.ts";
import {
  cachedBy,
  digestOf,
  downloadsIn,
  expectedDigest,
  GATED,
  HEAD,
  HUB,
  interrupt,
  KINDS,
  KINDS_ON_HOSTS,
  OWN,
  openEngine,
  PIECE,
  PUBLISHED,
  SITE,
  WEB_PAGE,
  weightBytesIn,
} from "../../support/downloads.ts";
import { expectFailure } from "../../support/engine.ts";
import { createRepository } from "../../support/hub/client.ts";
import { releasedCheckpoint, releasedTokenizer } from "../../support/released-cache.ts";

const MIB = 2 ** 20;
/** Room for what a listing need not count: these models' descriptions, and the digests of their pieces. */
const OVERHEAD = 2 ** 17;
const DOWN = { connection: "severed" };
/** Longer than the engine waits, so it turns to its cache at once. */
const AWAY = { status: 503, headers: { "retry-after": 3600 }, expose: true };
const PATIENCE = { timeout: 20_000 };

let engine;
beforeAll(async () => {
  engine = await openEngine();
});
afterAll(() => engine.dispose());

/** Ends with nothing stored. */
async function expectAllListedAndRemovable() {
  const rows = await engine.storage.list();
  const listed = rows.reduce((sum, { bytes }) => sum + bytes, 0);
  expect(Math.abs((await storedBytes()) - listed)).toBeLessThan(OVERHEAD);
  for (const { url } of rows) await engine.storage.remove(url);
  expect(await storedKeys()).toEqual([]);
  expect(await engine.storage.list()).toEqual([]);
}

/** A repository that the engine has loaded once. */
async function stored({ name, sourceOf = HUB.sourceOf }) {
  const repository = await createRepository(name);
  const source = sourceOf(repository);
  const digest = await digestOf(engine, source);
  await repository.takeLog();
  return { repository, source, digest };
}

describe("a model that is stored whole", () => {
  const ANSWERS = {
    401: { status: 401, headers: { "x-error-code": "RepoNotFound" } },
    403: { status: 403 },
    404: { status: 404 },
    429: { status: 429 },
    500: { status: 500 },
    "404 without CORS headers": { status: 404, closed: true },
    "404 for the weights alone": { path: "safetensors", status: 404 },
    "that it is gated": GATED,
    "a web page": WEB_PAGE,
    "broken JSON": { status: 200, body: '{"sha":' },
    "other JSON": { status: 200, body: "{}" },
    "by hanging up": DOWN,
    nothing: { connection: "silent" },
  };

  test.concurrent.each(KINDS_ON_HOSTS)("opens as $kind whatever $host answers", async (model) => {
    const { repository, source, digest } = await stored(model);
    const failures = {};
    for (const [answer, fault] of Object.entries(ANSWERS)) {
      await repository.script(fault);
      const outcome = await digestOf(engine, source).catch(String);
      if (outcome !== digest) failures[answer] = outcome;
    }
    expect(failures).toEqual({});
  });

  test.each([
    ["a pipeline", "amused-odd"],
    ["a generator with its tokenizer", "fashion"],
  ])("is inspected and opened as %s when its repository is gone", async (_, name) => {
    const repository = await createRepository(name);
    const inspection = await engine.inspect(repository.id);
    await cachedBy(engine.loadGenerator(repository.id));
    await repository.script({ status: 401, headers: { "x-error-code": "RepoNotFound" } });
    expect(await engine.inspect(repository.id)).toEqual(inspection);
    expect(await cachedBy(engine.loadGenerator(repository.id))).toBe(true);
  });

  test.each(KINDS)("opens as $kind without a word to its host, if the stored one is preferred", async ({ name }) => {
    const repository = await createRepository(name);
    const digest = await digestOf(engine, repository.id);
    await repository.push();
    await repository.takeLog();
    expect(await digestOf(engine, repository.id, { preferStored: true })).toBe(digest);
    expect(await repository.takeLog()).toEqual([]);
  });

  test.each(KINDS)("opens as $kind when its signature has expired", async ({ name }) => {
    const repository = await createRepository(name);
    const source = `${repository.siteUrl}?sig=first`;
    const digest = await digestOf(engine, source);
    await repository.sign("second");
    expect(await digestOf(engine, source)).toBe(digest);
  });
});

describe("in an empty cache", () => {
  beforeEach(emptyCache);

  describe.each(KINDS)("$kind", (model) => {
    const { name, id, weights, middle } = model;

    test("is listed once, by its branch and without a query, however it was named", async () => {
      const { repository } = await stored(model);
      await cachedBy(engine.loadTokenizer(`${repository.pageUrl}/tree/main`));
      await cachedBy(engine.loadTokenizer(`${repository.filesUrl}?download=true`));
      expect(downloadsIn(await repository.takeLog())).toEqual([]);
      const { bytes } = await engine.inspect(repository.id);
      expect(await engine.storage.list()).toStrictEqual([{ id, kind: "tokenizer", url: repository.filesUrl, bytes }]);
      await expectAllListedAndRemovable();
    });

    test("leaves its signature nowhere in storage", async () => {
      const repository = await createRepository(name);
      await repository.sign("s3cr3t");
      await cachedBy(engine.loadTokenizer(`${repository.siteUrl}?sig=s3cr3t`));
      expect(await engine.storage.list()).toMatchObject([{ url: repository.siteUrl }]);
      const everything = await new Blob([...(await storedEntries())].flat()).text();
      expect(everything.includes("s3cr3t")).toBe(false);
    });

    test("keeps none of a damaged download", async () => {
      const repository = await createRepository(name);
      await repository.script({ at: middle, flip: true });
      await expectFailure(engine.loadTokenizer(repository.id), "CORRUPT_WEIGHTS");
      expect(await storedBytes()).toBeLessThan(OVERHEAD);
      await expectAllListedAndRemovable();
    });

    test("is not fetched again after a commit that leaves its weights alone", async () => {
      const { repository, digest } = await stored(model);
      await repository.push({ files: { "notes.txt": { text: "New." } }, retrain: false });
      expect(await digestOf(engine, repository.id)).toBe(digest);
      expect(downloadsIn(await repository.takeLog())).toEqual([]);
    });

    test.each([HUB, SITE])("is replaced by new weights on $host", async (host) => {
      const { repository, source } = await stored({ ...model, ...host });
      await repository.push();
      const expected = await expectedDigest(engine, repository);
      expect(await digestOf(engine, source)).toBe(expected);
      expect(await storedBytes()).toBeLessThan((await repository.sizes())[weights] + OVERHEAD);
      await repository.script(AWAY);
      expect(await digestOf(engine, source)).toBe(expected);
    });

    test.each([
      ["are damaged", { at: middle, flip: true }],
      ["are cut short", { at: middle, transfer: "ends" }],
      ["are missing", { at: middle, status: 404 }],
    ])("opens as it was when a new commit's weights %s", async (_, fault) => {
      const { repository, digest } = await stored(model);
      await repository.push();
      await repository.script(fault);
      expect(await digestOf(engine, repository.id)).toBe(digest);
      await expectAllListedAndRemovable();
    });
  });

  test("a damaged piece is fetched again, and no other", async () => {
    const { repository, digest } = await stored(PUBLISHED);
    const ending = String((await repository.read(PUBLISHED.weights)).subarray(2 * PIECE - 16, 2 * PIECE));
    const [key, second] = [...(await storedEntries())].find(([, bytes]) => String(bytes.subarray(-16)) === ending);
    await storeEntries([[key, second.with(9999, ~second[9999])]]);
    expect(await digestOf(engine, repository.id)).toBe(digest);
    expect(downloadsIn(await repository.takeLog()).map(({ span }) => span[0])).toEqual([PIECE]);
    await repository.script(AWAY);
    expect(await digestOf(engine, repository.id)).toBe(digest);
  });

  test("a file that is read in part is stored in part, and counts as whole", async () => {
    const tensors = [{ name: "loss.logvar", bytes: 20_000_000, place: 0.5 }];
    const repository = await createRepository("taesd", { [PUBLISHED.weights]: { tensors } });
    const digest = await digestOf(engine, repository.id);
    const { bytes } = await engine.inspect(repository.id);
    const row = { id: PUBLISHED.id, kind: "tokenizer", url: repository.filesUrl, bytes };
    expect(await engine.storage.list()).toStrictEqual([row]);
    await repository.script(AWAY);
    expect(await digestOf(engine, repository.id)).toBe(digest);
    await expectAllListedAndRemovable();
  });

  test("removing a model leaves another that has the same weights", async () => {
    const { repository, digest } = await stored(OWN);
    await cachedBy(engine.loadTokenizer(repository.siteUrl));
    await engine.storage.remove(repository.siteUrl);
    await repository.script(AWAY);
    expect(await digestOf(engine, repository.id)).toBe(digest);
    await expectFailure(engine.loadTokenizer(repository.siteUrl), "DOWNLOAD_FAILED");
  });

  describe("part of a download", () => {
    test("is marked until the rest has come, and does not open without its host", async () => {
      const repository = await createRepository("taesd");
      await interrupt(engine, repository, repository.id);
      const row = { id: PUBLISHED.id, kind: "tokenizer", url: repository.filesUrl };
      expect(await engine.storage.list()).toStrictEqual([{ ...row, bytes: PIECE, partial: true }]);
      await repository.script({ status: 404 });
      await expectFailure(engine.loadTokenizer(repository.id), "DOWNLOAD_FAILED");
      await repository.script();
      await cachedBy(engine.loadTokenizer(repository.id));
      const bytes = (await repository.sizes())[PUBLISHED.weights];
      expect(await engine.storage.list()).toStrictEqual([{ ...row, bytes }]);
    });

    test("can be removed", async () => {
      const repository = await createRepository("taesd");
      await interrupt(engine, repository, repository.id);
      await expectAllListedAndRemovable();
    });

    test("of an update leaves the old version whole, outlasts its use, and is listed", async () => {
      const { repository, digest } = await stored(PUBLISHED);
      await repository.push();
      await interrupt(engine, repository, repository.id);
      await repository.script(AWAY);
      expect(await digestOf(engine, repository.id)).toBe(digest);
      expect(await storedBytes()).toBeGreaterThan((await repository.sizes())[PUBLISHED.weights] + PIECE);
      await expectAllListedAndRemovable();
    });

    describe.each([
      { name: "fashion", path: "^model.safetensors", at: 1_000_000, before: 1_300_000 },
      { name: "amused", path: "text_encoder", at: 2_000_000, before: 150_000 },
    ])("of $name, whose tokenizer has come", ({ name, path, at, before }) => {
      async function expectNoWholeGenerator() {
        const rows = await engine.storage.list();
        expect(rows).not.toEqual([]);
        expect(rows.filter(({ kind, partial }) => kind === "generator" && !partial)).toEqual([]);
        for (const { url } of rows) await engine.storage.remove(url);
        expect(await storedKeys()).toEqual([]);
      }

      test("is listed when the load is cancelled", async () => {
        const repository = await createRepository(name);
        await repository.script({ path, at, transfer: "stalls" });
        const controller = new AbortController();
        const loading = engine.loadGenerator(repository.id, { signal: controller.signal }).catch((reason) => reason);
        const hasStalled = async () => downloadsIn(await repository.takeLog()).some((own) => own.path.match(path));
        await expect.poll(hasStalled, PATIENCE).toBe(true);
        await expect.poll(storedBytes, PATIENCE).toBeGreaterThan(before);
        controller.abort("enough");
        expect(await loading).toBe("enough");
        await expectNoWholeGenerator();
      });

      test("is listed when the load fails", async () => {
        const repository = await createRepository(name);
        await repository.script({ path, at, transfer: "drops", times: 1, next: [{ path, status: 404 }] });
        await expectFailure(engine.loadGenerator(repository.id), "DOWNLOAD_FAILED");
        await expectNoWholeGenerator();
      });
    });
  });

  describe("what release 0.1.0 cached", () => {
    /** The entries that it would have, had it loaded the repository from `url`. */
    async function releasedEntries(repository, { description, weights: path }, url, alter = (bytes) => bytes) {
      const weights = alter(await repository.read(path));
      const text = await repository.read(description);
      if (description === OWN.description) return releasedTokenizer({ url, manifest: text, weights });
      const etag = (await fetch(url + path, { method: "HEAD" })).headers.get("ETag");
      await repository.takeLog();
      return releasedCheckpoint({ url, license: "cc0-1.0", config: text, path, etag, weights });
    }

    describe.each([
      { ...PUBLISHED, ...HUB },
      { ...PUBLISHED, ...SITE },
      { ...OWN, ...HUB },
    ])("of $kind from $host", (model) => {
      const { name, id, weights, sourceOf, folderOf } = model;
      let repository;
      beforeEach(async () => {
        repository = await createRepository(name);
        await storeEntries(await releasedEntries(repository, model, folderOf(repository)));
      });

      test("is found again, not fetched again, and not kept twice", async () => {
        const expected = await expectedDigest(engine, repository);
        const bytes = (await repository.sizes())[weights];
        const rows = [{ id, kind: "tokenizer", url: folderOf(repository), bytes }];
        expect(await engine.storage.list()).toStrictEqual(rows);
        for (const load of ["first", "second"]) {
          expect(await digestOf(engine, sourceOf(repository)), load).toBe(expected);
          expect(weightBytesIn(await repository.takeLog()), load).toBeLessThanOrEqual(HEAD);
        }
        expect(await engine.storage.list()).toStrictEqual(rows);
        await expectAllListedAndRemovable();
      });

      test("opens with the host down, or the repository gone", async () => {
        const expected = await expectedDigest(engine, repository);
        for (const fault of [DOWN, { status: 401 }]) {
          await repository.script(fault);
          expect(await digestOf(engine, sourceOf(repository))).toBe(expected);
        }
      });

      test("gives way to new weights that begin alike", async () => {
        await repository.push();
        expect(await digestOf(engine, sourceOf(repository))).toBe(await expectedDigest(engine, repository));
        expect(await storedBytes()).toBeLessThan((await repository.sizes())[weights] + OVERHEAD);
      });
    });

    test.each([HUB, SITE])("in part is marked, outlasts an outage of $host, and is resumed", async (host) => {
      const repository = await createRepository("taesd");
      const source = host.sourceOf(repository);
      const [description, first] = await releasedEntries(repository, PUBLISHED, host.folderOf(repository));
      await storeEntries([description, first]);
      await repository.script(DOWN);
      await expectFailure(engine.loadTokenizer(source), "DOWNLOAD_FAILED");
      const rows = await engine.storage.list();
      await repository.script();
      await repository.takeLog();
      expect(await digestOf(engine, source)).toBe(await expectedDigest(engine, repository));
      expect(downloadsIn(await repository.takeLog()).map(({ span }) => span[0])).toEqual([PIECE]);
      expect(rows).toMatchObject([{ id: PUBLISHED.id, bytes: PIECE, partial: true }]);
    });

    test("is healed if it was damaged on its way", async () => {
      const repository = await createRepository("taesd");
      const damage = (bytes) => bytes.with(PUBLISHED.middle, ~bytes[PUBLISHED.middle]);
      await storeEntries(await releasedEntries(repository, PUBLISHED, repository.filesUrl, damage));
      expect(await digestOf(engine, repository.id)).toBe(await expectedDigest(engine, repository));
    });

    test("without an owner is one partial row, whose removal leaves other models", async () => {
      const { repository, digest } = await stored(OWN);
      await storeEntries([
        [`sha256:${"a".repeat(64)}`, noise(MIB)],
        [`piece:${"b".repeat(64)}:0`, noise(MIB)],
      ]);
      const strays = (await engine.storage.list()).filter(({ partial }) => partial);
      expect(strays).toHaveLength(1);
      expect(Math.abs(strays[0].bytes - 2 * MIB)).toBeLessThan(OVERHEAD);
      await engine.storage.remove(strays[0].url);
      expect(await engine.storage.list()).toMatchObject([{ url: repository.filesUrl }]);
      await repository.script(AWAY);
      expect(await digestOf(engine, repository.id)).toBe(digest);
      await expectAllListedAndRemovable();
    });
  });
});

describe("under a real quota", () => {
  afterEach(() => commands.setQuota());

  async function limitTo(bytes) {
    await commands.setQuota(bytes);
    expect(await hasRoomFor(bytes + MIB / 4)).toBe(false);
  }

  test("a checkpoint that does not fit loads uncached, and leaves the room to others", async () => {
    await limitTo(8 * MIB);
    const small = await stored(OWN);
    const repository = await createRepository("taesd");
    expect(await cachedBy(engine.loadTokenizer(repository.id))).toBe(false);
    expect(weightBytesIn(await repository.takeLog())).toBeLessThan((await repository.sizes())[PUBLISHED.weights] + MIB);
    expect(await engine.storage.list()).toMatchObject([{ url: small.repository.filesUrl }]);
    await expect.poll(() => hasRoomFor(3 * MIB), PATIENCE).toBe(true);
    expect(await digestOf(engine, repository.id)).toBe(await expectedDigest(engine, repository));
    await small.repository.script(AWAY);
    expect(await digestOf(engine, small.source)).toBe(small.digest);
    await expectAllListedAndRemovable();
  });

  test("a pipeline drops the files that did fit", async () => {
    await limitTo(2 * MIB);
    expect(await cachedBy(engine.loadGenerator((await createRepository("amused")).id))).toBe(false);
    expect(await engine.storage.list()).toEqual([]);
    expect(await storedKeys()).toEqual([]);
  });

  test("a Smalti generator that fits only in part is not cached, and not listed as whole", async () => {
    await limitTo(1.75 * MIB);
    expect(await cachedBy(engine.loadGenerator((await createRepository("fashion")).id))).toBe(false);
    expect((await engine.storage.list()).filter(({ partial }) => !partial).length).toBeLessThan(2);
    await expectAllListedAndRemovable();
  });

  test.each(KINDS)("$kind is not cached because its files are on the GPU already", async ({ name }) => {
    await limitTo(MIB);
    const repository = await createRepository(name);
    const local = await engine.loadTokenizer(await repository.localFiles());
    onTestFinished(() => local.dispose());
    expect(await cachedBy(engine.loadTokenizer(repository.id))).toBe(false);
  });

  test("a load is cached once there is room, though an uncached one put its tokenizer on the GPU", async () => {
    await limitTo(MIB);
    const repository = await createRepository("fashion");
    const source = `${repository.filesUrl}tokenizer/`;
    const uncached = await engine.loadTokenizer(source);
    onTestFinished(() => uncached.dispose());
    await commands.setQuota();
    expect(await cachedBy(engine.loadGenerator(repository.id))).toBe(true);
    expect(await cachedBy(engine.loadTokenizer(source))).toBe(true);
    expect(uncached.cached).toBe(false);
  });
});

describe("a page that deletes the database", () => {
  beforeEach(emptyCache);

  async function expectDeletion() {
    let deleted = false;
    void deleteDatabase(CACHE).then(() => {
      deleted = true;
    });
    await expect.poll(() => deleted, PATIENCE).toBe(true);
  }

  test("is not blocked by live engines, which go on loading and caching", async () => {
    const other = await openEngine();
    onTestFinished(() => other.dispose());
    const { repository, digest } = await stored(OWN);
    await cachedBy(other.loadTokenizer(repository.id));
    await expectDeletion();
    expect(await other.storage.list()).toEqual([]);
    expect(await cachedBy(engine.loadTokenizer(repository.id))).toBe(true);
    await repository.script(AWAY);
    expect(await digestOf(other, repository.id)).toBe(digest);
  });

  test("in the middle of a download leaves the load to finish, and to say truly whether it is cached", async () => {
    const repository = await createRepository("taesd");
    await repository.script({ at: PUBLISHED.middle, transfer: "drops" });
    const loading = cachedBy(engine.loadTokenizer(repository.id));
    await expect.poll(storedBytes, PATIENCE).toBeGreaterThan(PIECE);
    await expectDeletion();
    await repository.script();
    const cached = await loading;
    expect((await engine.storage.list()).some(({ partial }) => !partial)).toBe(cached);
    await expectAllListedAndRemovable();
  });
});
