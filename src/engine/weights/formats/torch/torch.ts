/**
 * Lists the tensors in a file that torch.save wrote, and runs nothing in it. Since PyTorch 1.6 that is a ZIP archive
 * of one folder, with the pickle in data.pkl and each storage in data/KEY (`_save` in torch/serialization.py).
 */
import { invalidModel } from "../../../../contract/schema.ts";
import type { Format, RandomAccess } from "../format.ts";
import { damaged, SAVE_AGAIN, tooMany } from "./errors.ts";
import { legacy } from "./legacy.ts";
import { MAX_PICKLE_BYTES, Unpickler } from "./pickle.ts";
import { findViews, placeViews, type Storage } from "./tensors.ts";
import { isZip, type Member, readDirectory } from "./zip.ts";
import { locateMembers, readMembers } from "./zip-members.ts";

const PICKLE = "data.pkl";
const DEFAULT_ALIGNMENT = 64;
/** Of a member that holds one word or number. */
const MAX_RECORD_BYTES = 64;
const MAGIC_BYTES = 64;

/** The folder is named after the file that was first written, and a tool that zips it again may drop it or add one. */
function findPickle(members: Map<string, Member>, location: string): Member {
  const [pickle, other] = [...members.values()].filter(({ name }) => name === PICKLE || name.endsWith(`/${PICKLE}`));
  if (!pickle || other) {
    const problem = `is a ZIP archive with ${pickle ? "more than one" : "no"} ${PICKLE}, so not a PyTorch checkpoint`;
    throw invalidModel(location, problem, "Unpack it, and open the checkpoint in it.");
  }
  return pickle;
}

/** The pickle, and the records that say how the storages are written. Older files have neither record. */
async function readRecords(file: RandomAccess, members: Map<string, Member>) {
  const { location } = file;
  const pickle = findPickle(members, location);
  const root = pickle.name.slice(0, -PICKLE.length);
  if (members.has(`${root}constants.pkl`)) {
    const cure = "Save its weights with torch.save(torch.jit.load(PATH).state_dict(), NEW_PATH).";
    throw invalidModel(location, "is a TorchScript archive, which holds a program", cure);
  }
  if (pickle.size > MAX_PICKLE_BYTES) throw tooMany(location, MAX_PICKLE_BYTES, "bytes in its pickle");
  const byteOrder = members.get(`${root}byteorder`);
  const alignment = members.get(`${root}.storage_alignment`);
  const records = [byteOrder, alignment].filter((member) => member !== undefined);
  const long = records.find(({ size }) => size > MAX_RECORD_BYTES);
  if (long) throw damaged(location, `its member "${long.name}" is too long`);

  const contents = await readMembers(file, [pickle, ...records]);
  const text = (member?: Member) => member && new TextDecoder().decode(contents.get(member));
  const order = text(byteOrder) ?? "little";
  if (order === "big")
    throw invalidModel(location, "holds big-endian numbers", "Load it and save it again on a little-endian machine.");
  if (order !== "little") throw damaged(location, "it does not give its byte order");
  return {
    root,
    pickle: contents.get(pickle) as Uint8Array,
    // A wrong one costs only reads, since no start is derived from it unless every member fits.
    alignment: Math.trunc(Number(text(alignment))) || DEFAULT_ALIGNMENT,
  };
}

/** By the rest of their names. */
function membersIn(folder: string, members: Map<string, Member>): Map<string, Member> {
  const inside = [...members.values()].filter(({ name }) => name.startsWith(folder));
  return new Map(inside.map((member) => [member.name.slice(folder.length), member]));
}

const readArchive: Format["read"] = async (file) => {
  const { location } = file;
  const size = await file.size();
  const members = await readDirectory(file, size);
  const { root, pickle, alignment } = await readRecords(file, members);
  const object = new Unpickler(location).load(pickle);
  if (object === undefined) throw invalidModel(location, "has a pickle without an end", SAVE_AGAIN);
  const views = findViews(object, location);

  const storages = membersIn(`${root}data/`, members);
  const memberOf = ({ key, bytes }: Storage): Member => {
    const member = storages.get(key);
    // A compressed one has another size, and gets a better message later.
    if (!member || ((member.stored || member.size === 0) && member.size !== bytes))
      throw damaged(location, `it lacks a storage "${key}" of ${bytes} bytes`);
    return member;
  };
  const used = new Set([...views.values()].flat().map(({ storage }) => memberOf(storage)));
  const starts = await locateMembers(file, [...used], alignment);
  return { stateDicts: placeViews(views, (storage) => starts.get(memberOf(storage)) as number), bytes: size };
};

export const torch: Format = {
  recognises: (start) => isZip(start) || legacy.recognises(start),

  async read(file) {
    const start = await file.read(0, MAGIC_BYTES);
    if (isZip(start)) return readArchive(file);
    if (legacy.recognises(start)) return legacy.read(file);
    throw invalidModel(file.location, "is not a file that torch.save wrote", SAVE_AGAIN);
  },
};
