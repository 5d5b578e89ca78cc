/** Reads the central directory of a ZIP or ZIP64 archive. Sections are those of PKWARE's APPNOTE.TXT. */

import type { RandomAccess } from "../format.ts";
import { cutShort, damaged, tooMany } from "./errors.ts";
import { type Range, readExactly, uint64, viewOf } from "./reads.ts";

export interface Member {
  name: string;
  nameBytes: number;
  /** Of the extra field in the directory. The local header has its own, of any length. */
  extraBytes: number;
  /** Neither compressed nor encrypted. */
  stored: boolean;
  /** Whether a data descriptor follows its data. */
  hasDescriptor: boolean;
  /** As it lies in the archive. */
  size: number;
  /** Of its local header. */
  offset: number;
  /** Where the next member begins, or the directory. */
  end: number;
}

export const LOCAL_HEADER = { signature: 0x04034b50, bytes: 30 }; // 4.3.7
const CENTRAL_HEADER = { signature: 0x02014b50, bytes: 46 }; // 4.3.12
const ZIP64_END = { signature: 0x06064b50, bytes: 56 }; // 4.3.14
const ZIP64_LOCATOR = { signature: 0x07064b50, bytes: 20 }; // 4.3.15
const END = { signature: 0x06054b50, bytes: 22 }; // 4.3.16
const ZIP64_EXTRA_ID = 1; // 4.5.3
const ENCRYPTED_FLAG = 1; // 4.4.4
const DESCRIPTOR_FLAG = 8;
/** In a field of 32 bits, it says that the value is in the ZIP64 extra field. */
export const OVERFLOW = 0xffffffff;
/** A comment may follow the last record. */
const TAIL_BYTES = ZIP64_END.bytes + ZIP64_LOCATOR.bytes + END.bytes + 0xffff;

const MAX_DIRECTORY_BYTES = 2 ** 24;
const MAX_MEMBERS = 2 ** 17;
const MAX_NAME_BYTES = 2 ** 10;

const utf8 = new TextDecoder();

export const isZip = (start: Uint8Array): boolean =>
  start.length >= 4 && viewOf(start).getUint32(0, true) === LOCAL_HEADER.signature;

function findEnd(tail: DataView, location: string): number {
  for (let at = tail.byteLength - END.bytes; at >= 0; at--) {
    if (tail.getUint32(at, true) !== END.signature) continue;
    if (at + END.bytes + tail.getUint16(at + 20, true) <= tail.byteLength) return at;
  }
  throw cutShort(location);
}

function directoryRange(tail: DataView, tailOffset: number, location: string): Range {
  const end = findEnd(tail, location);
  const locator = end - ZIP64_LOCATOR.bytes;
  if (locator < 0 || tail.getUint32(locator, true) !== ZIP64_LOCATOR.signature) {
    const from = tail.getUint32(end + 16, true);
    return { from, to: from + tail.getUint32(end + 12, true) };
  }
  const record = uint64(tail, locator + 8) - tailOffset;
  if (record < 0 || record + ZIP64_END.bytes > locator || tail.getUint32(record, true) !== ZIP64_END.signature)
    throw damaged(location, "its ZIP64 record is not where it should be");
  const from = uint64(tail, record + 48);
  return { from, to: from + uint64(tail, record + 40) };
}

/** The values of the ZIP64 field among the extra fields from `from` to `to`. It has three at most that matter. */
function zip64Values(view: DataView, from: number, to: number): number[] {
  for (let at = from; at + 4 <= to; at += 4 + view.getUint16(at + 2, true)) {
    if (view.getUint16(at, true) !== ZIP64_EXTRA_ID) continue;
    const bytes = Math.min(view.getUint16(at + 2, true), to - at - 4);
    return [0, 8, 16].filter((offset) => offset + 8 <= bytes).map((offset) => uint64(view, at + 4 + offset));
  }
  return [];
}

function parseDirectory(bytes: Uint8Array, location: string): Member[] {
  const view = viewOf(bytes);
  const members: Member[] = [];
  // By length, since some writers let the count of members wrap around at 65,536.
  for (let at = 0; at < bytes.length; ) {
    if (members.length === MAX_MEMBERS) throw tooMany(location, MAX_MEMBERS, "members");
    const name = at + CENTRAL_HEADER.bytes;
    if (name > bytes.length || view.getUint32(at, true) !== CENTRAL_HEADER.signature)
      throw damaged(location, "its ZIP directory has a wrong entry");
    const nameBytes = view.getUint16(at + 28, true);
    const extraBytes = view.getUint16(at + 30, true);
    const extra = name + nameBytes;
    const next = extra + extraBytes + view.getUint16(at + 32, true);
    if (next > bytes.length) throw damaged(location, "its ZIP directory ends within an entry");
    if (nameBytes > MAX_NAME_BYTES) throw tooMany(location, MAX_NAME_BYTES, "bytes in a member's name");

    const wide = zip64Values(view, extra, extra + extraBytes);
    const field = (offset: number): number => {
      const narrow = view.getUint32(at + offset, true);
      return narrow === OVERFLOW ? (wide.shift() ?? narrow) : narrow;
    };
    // In the order of the ZIP64 field.
    const uncompressedSize = field(24);
    const size = field(20);
    const offset = field(42);
    const flags = view.getUint16(at + 8, true);
    const method = view.getUint16(at + 10, true);
    members.push({
      name: utf8.decode(bytes.subarray(name, extra)),
      nameBytes,
      extraBytes,
      stored: method === 0 && !(flags & ENCRYPTED_FLAG) && size === uncompressedSize,
      hasDescriptor: (flags & DESCRIPTOR_FLAG) !== 0,
      size,
      offset,
      end: offset,
    });
    at = next;
  }
  return members;
}

/** By name, in the order of their bytes, which do not overlap. It takes one or two reads. */
export async function readDirectory(file: RandomAccess, size: number): Promise<Map<string, Member>> {
  const { location } = file;
  const tailOffset = Math.max(0, size - TAIL_BYTES);
  const tail = await readExactly(file, tailOffset, size);
  const { from, to } = directoryRange(viewOf(tail), tailOffset, location);
  if (to > size) throw damaged(location, "its ZIP directory lies beyond its end");
  if (to - from > MAX_DIRECTORY_BYTES) throw tooMany(location, MAX_DIRECTORY_BYTES, "bytes in its ZIP directory");
  const directory =
    from >= tailOffset ? tail.subarray(from - tailOffset, to - tailOffset) : await readExactly(file, from, to);

  const members = parseDirectory(directory, location).sort((a, b) => a.offset - b.offset);
  const byName = new Map<string, Member>();
  for (const [i, member] of members.entries()) {
    member.end = members[i + 1]?.offset ?? from;
    if (member.offset + LOCAL_HEADER.bytes + member.nameBytes + member.size > Math.min(member.end, from))
      throw damaged(location, `its member "${member.name}" overlaps what follows`);
    if (byName.has(member.name)) throw damaged(location, `it has two members named "${member.name}"`);
    byName.set(member.name, member);
  }
  return byName;
}
