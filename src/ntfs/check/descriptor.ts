import { slice } from "../../base/bytes.ts";
import { corrupt } from "../../base/errors.ts";
import { u32 } from "../../base/struct.ts";
import { hex } from "../../base/units.ts";
import {
  AceFlag,
  AceHeader,
  AclHeader,
  DescriptorControl,
  DescriptorHeader,
  SidHeader,
} from "../layout/security-descriptor.ts";

const MOST_SID_PARTS = 15;
const ACL_REVISIONS = [2, 3, 4];

function checkSid(bytes: Buffer, at: number): void {
  const { revision, count } = SidHeader.read(bytes, at);
  if (revision !== 1 || count > MOST_SID_PARTS) throw corrupt(`a SID has revision ${revision} and ${count} parts`);
  slice(bytes, at, SidHeader.size + count * u32.size, "a SID");
}

/** Gives the flags that any entry has. */
function checkAcl(bytes: Buffer, start: number): number {
  const { revision, size, aceCount } = AclHeader.read(bytes, start);
  if (!ACL_REVISIONS.includes(revision)) throw corrupt(`an ACL has revision ${revision}, expected 2 to 4`);
  const acl = slice(bytes, start, size, "an ACL");
  let flags = 0;
  for (let at = AclHeader.size, left = aceCount; left > 0; left--) {
    const ace = AceHeader.read(acl, at);
    if (ace.size < AceHeader.size) throw corrupt(`an ACE has ${ace.size} bytes, expected at least ${AceHeader.size}`);
    at += slice(acl, at, ace.size, "an ACE").length;
    flags |= ace.flags;
  }
  return flags;
}

/** Fails unless the descriptor is well formed. Says whether new files inherit anything from it. */
export function checkDescriptor(bytes: Buffer): { isInheritable: boolean } {
  const { revision, control, ownerOffset, groupOffset, saclOffset, daclOffset } = DescriptorHeader.read(bytes);
  if (revision !== 1) throw corrupt(`its revision is ${revision}, expected 1`);
  if (!(control & DescriptorControl.SELF_RELATIVE)) throw corrupt(`its flags ${hex(control)} lack "self-relative"`);
  if (ownerOffset) checkSid(bytes, ownerOffset);
  if (groupOffset) checkSid(bytes, groupOffset);
  if (saclOffset && control & DescriptorControl.SACL_PRESENT) checkAcl(bytes, saclOffset);
  const aceFlags = daclOffset && control & DescriptorControl.DACL_PRESENT ? checkAcl(bytes, daclOffset) : 0;
  return { isInheritable: (aceFlags & (AceFlag.OBJECT_INHERIT | AceFlag.CONTAINER_INHERIT)) !== 0 };
}
