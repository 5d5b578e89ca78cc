/** Small or cheap files that ask for much work, each with the budget that must stop it. */
import { archive, bytesOf, checkpoint, dict, global, LEGACY_START, sparseFile, str, tensor, uint } from "./files.ts";

const keys = (count, value) => Array.from({ length: count }, (_, i) => str(`${i}`) + value).join("");

/** Level 0 is `leaf`, and each further level holds the one below `width` times. */
function laughs(leaf, levels, width) {
  const level = `0}(${keys(width, "h\x00")}uq\x00`;
  return `${leaf}q\x00${level.repeat(levels)}`;
}

/** A directory that is said to have `length` bytes, and begins with `entries`. */
function directory(entries, length = entries.length) {
  const end = `PK\x05\x06${uint(0, 8)}${uint(length, 4)}${uint(4, 4)}\0\0`;
  const pieces = [
    { at: 0, bytes: bytesOf(`PK\x03\x04${entries}`) },
    { at: 4 + length, bytes: bytesOf(end) },
  ];
  return sparseFile(pieces, 4 + length + end.length);
}

const endless = (text) => sparseFile([{ at: 0, bytes: bytesOf(LEGACY_START + text) }], 2 ** 40);
const sharedPairs = `${global("collections", "OrderedDict")}q\x00]NN\x86q\x010(${"h\x01".repeat(5000)}e\x85q\x02`;
const longKey = str("k".repeat(1000));

export const BOMBS = [
  ["millions of marks", /levels in its pickle/, () => checkpoint("(".repeat(3e6))],
  ["millions of values", /opcodes in its pickle/, () => checkpoint("N".repeat(3e6))],
  ["a million nested tuples", /objects in its pickle/, () => checkpoint(`N${"\x85".repeat(2e6)}`)],
  ["a giant memo index", /objects in its pickle/, () => checkpoint(`Nr${uint(2 ** 32 - 1, 4)}`)],
  [
    "one list in many OrderedDicts",
    /objects in its pickle/,
    () => checkpoint(sharedPairs + "h\x00h\x02R".repeat(5000)),
  ],
  ["a giant string", /bytes in its pickle/, () => endless(`\x8d${uint(2 ** 62, 8)}`)],
  ["a legacy pickle without an end", /bytes in its pickle/, () => endless(`B${uint(2 ** 25, 4)}`)],
  ["a dictionary in itself", /hold themselves/, () => checkpoint(`}q\x00${str("a")}h\x00s`)],
  ["deep dictionaries", /nest over 32 deep/, () => checkpoint(laughs(dict({ w: tensor() }), 50_000, 1))],
  ["a billion laughs", /80,000 tensors and dictionaries/, () => checkpoint(laughs(dict({ a: "N" }), 9, 10))],
  ["multiplied items", /items in its dictionaries/, () => checkpoint(laughs(`}(${keys(5000, "N")}u`, 1, 5000))],
  ["a million short lists", /objects in its pickle/, () => checkpoint("]Na".repeat(7e5))],
  ["multiplied paths", /dictionaries of tensors/, () => checkpoint(laughs(dict({ w: tensor() }), 2, 150))],
  ["multiplied tensors", /80,000 tensors/, () => checkpoint(laughs(tensor(), 2, 400))],
  [
    "a long path",
    /characters in a dictionary's path/,
    () => checkpoint(`}${longKey}}${longKey}${dict({ w: tensor() })}ss`),
  ],
  ["a giant directory", /bytes in its ZIP directory/, () => directory("", 2 ** 31)],
  ["a crowded directory", /131,072 members/, () => directory(`PK\x01\x02${uint(0, 42)}`.repeat(140_000))],
  ["a giant pickle", /bytes in its pickle/, () => archive([{ name: "data.pkl", size: 2 ** 25 + 1 }])],
];
