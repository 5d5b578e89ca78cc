/**
 * Finds the data of an archive's members. Only a member's local header says where that starts, and to read thousands
 * of them would take a request each. So the starts are derived from the directory, and confirmed on a few headers.
 */
import { invalidModel } from "../../../../contract/schema.ts";
import type { RandomAccess } from "../format.ts";
import { damaged } from "./errors.ts";
import { readRanges, viewOf } from "./reads.ts";
import { LOCAL_HEADER, type Member, OVERFLOW } from "./zip.ts";

const MAX_EXTRA_BYTES = 0xffff;
/** An extra field's identifier and length. */
const EXTRA_HEADER_BYTES = 4;
const DESCRIPTOR_BYTES = 16;
const ZIP64_DESCRIPTOR_BYTES = 24;

const utf8 = new TextDecoder();

const nameEnd = (member: Member): number => member.offset + LOCAL_HEADER.bytes + member.nameBytes;

/** The bytes between it and the next member that are neither its header, its name nor its data. */
const slack = (member: Member): number => member.end - nameEnd(member) - member.size;

function expectStored(members: Member[], location: string): void {
  const packed = members.find((member) => !member.stored);
  if (!packed) return;
  const cure = "Zip it again without compression (zip -0), or save it again with torch.save.";
  throw invalidModel(location, `has a compressed or encrypted member, "${packed.name}"`, cure);
}

/** `bytes` begin with the member's local header. */
function dataStart(member: Member, bytes: Uint8Array, location: string): number {
  const view = viewOf(bytes);
  const start = nameEnd(member) + view.getUint16(28, true);
  const agrees =
    view.getUint32(0, true) === LOCAL_HEADER.signature &&
    view.getUint16(8, true) === 0 &&
    view.getUint16(26, true) === member.nameBytes &&
    utf8.decode(bytes.subarray(LOCAL_HEADER.bytes, LOCAL_HEADER.bytes + member.nameBytes)) === member.name &&
    start + member.size <= member.end;
  if (!agrees) throw damaged(location, `the header of "${member.name}" disagrees with the ZIP directory`);
  return start;
}

/** The contents of members, whose sizes the caller has checked. Neighbours take one read together. */
export async function readMembers(file: RandomAccess, members: Member[]): Promise<Map<Member, Uint8Array>> {
  expectStored(members, file.location);
  const contents = new Map<Member, Uint8Array>();
  const ranges = members.map((member) => ({
    member,
    from: member.offset,
    to: Math.min(member.end, nameEnd(member) + MAX_EXTRA_BYTES + member.size),
  }));
  await readRanges(file, ranges, ({ member }, bytes) => {
    const start = dataStart(member, bytes, file.location) - member.offset;
    contents.set(member, bytes.subarray(start, start + member.size));
  });
  return contents;
}

async function readStarts(file: RandomAccess, members: Member[]): Promise<Map<Member, number>> {
  const starts = new Map<Member, number>();
  const ranges = members.map((member) => ({ member, from: member.offset, to: nameEnd(member) }));
  await readRanges(file, ranges, ({ member }, bytes) => starts.set(member, dataStart(member, bytes, file.location)));
  return starts;
}

/**
 * Where PyTorch's writer would start the data: after any ZIP64 field, and a field of padding up to the alignment.
 * Nothing, unless the data and a descriptor would then end exactly where the next member begins.
 */
function paddedStart(member: Member, alignment: number): number | undefined {
  const values = (member.size >= OVERFLOW ? 2 : 0) + (member.offset >= OVERFLOW ? 1 : 0);
  const zip64Bytes = values > 0 ? EXTRA_HEADER_BYTES + 8 * values : 0;
  const start = Math.ceil((nameEnd(member) + zip64Bytes + EXTRA_HEADER_BYTES) / alignment) * alignment;
  const descriptorBytes = values > 0 ? ZIP64_DESCRIPTOR_BYTES : DESCRIPTOR_BYTES;
  return member.hasDescriptor && start + member.size + descriptorBytes === member.end ? start : undefined;
}

/** Members of which the directory says the same, by `kind`. */
function groupBy(members: Member[], kind: (member: Member) => string): Member[][] {
  const groups = new Map<string, Member[]>();
  for (const member of members) {
    const key = kind(member);
    const group = groups.get(key);
    if (group) group.push(member);
    else groups.set(key, [member]);
  }
  return [...groups.values()];
}

const firstAndLast = (group: Member[]): Member[] => group.filter((_, i) => i === 0 || i === group.length - 1);

/** For an archive as PyTorch wrote it. Members before and after 4 GiB have different headers, so both are sampled. */
async function derivePadded(file: RandomAccess, members: Member[], alignment: number) {
  const starts = new Map<Member, number>();
  for (const member of members) {
    const start = paddedStart(member, alignment);
    if (start === undefined) return undefined;
    starts.set(member, start);
  }
  const groups = groupBy(members, (member) => `${member.offset >= OVERFLOW}`);
  const sample = await readStarts(file, groups.flatMap(firstAndLast));
  return [...sample].every(([member, start]) => starts.get(member) === start) ? starts : undefined;
}

/**
 * For other writers, which give like members extra fields of one length. A member with a longer field or a gap after
 * it has another slack, and so a group of its own. A group's headers must explain its slack to the byte.
 */
async function deriveUniform(file: RandomAccess, members: Member[]) {
  const groups = groupBy(members, (member) => `${slack(member)} ${member.extraBytes} ${member.hasDescriptor}`);
  const starts = await readStarts(file, groups.flatMap(firstAndLast));
  for (const group of groups) {
    const lengths = firstAndLast(group).map((member) => (starts.get(member) as number) - nameEnd(member));
    const extraBytes = lengths[0] as number;
    if (lengths.at(-1) !== extraBytes) return undefined;
    for (const member of group.slice(1, -1)) {
      const descriptors = member.hasDescriptor ? [DESCRIPTOR_BYTES, ZIP64_DESCRIPTOR_BYTES] : [0];
      if (!descriptors.includes(slack(member) - extraBytes)) return undefined;
      starts.set(member, nameEnd(member) + extraBytes);
    }
  }
  return starts;
}

/** Where each member's data starts. `alignment` is the one that PyTorch would have padded to. */
export async function locateMembers(
  file: RandomAccess,
  members: Member[],
  alignment: number,
): Promise<Map<Member, number>> {
  // PyTorch gives an empty member no descriptor, and some tools call one compressed. Any place will do for it.
  const empty = members.filter((member) => member.size === 0);
  const filled = members.filter((member) => member.size > 0).sort((a, b) => a.offset - b.offset);
  expectStored(filled, file.location);
  const starts =
    (await derivePadded(file, filled, alignment)) ??
    (await deriveUniform(file, filled)) ??
    (await readStarts(file, filled));
  for (const member of empty) starts.set(member, member.end);
  return starts;
}
