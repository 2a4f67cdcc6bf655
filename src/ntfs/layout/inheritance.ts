import {
  AceFlag,
  AceHeader,
  AclHeader,
  allow,
  buildDescriptor,
  DescriptorHeader,
  FULL_CONTROL,
  Sid,
} from "./security-descriptor.ts";

const INHERITED = 0x10;
const DACL_AUTO_INHERITED = 0x400;

/** What GENERIC_ALL, _EXECUTE, _WRITE and _READ mean for a file. */
const GENERIC_RIGHTS = [
  [0x1000_0000, FULL_CONTROL],
  [0x2000_0000, 0x12_00a0],
  [0x4000_0000, 0x12_0116],
  [0x8000_0000, 0x12_0089],
] as const;

const specificRights = (mask: number) =>
  GENERIC_RIGHTS.reduce(
    (rights, [generic, specific]) => (rights & generic ? (rights & ~generic) | specific : rights),
    mask,
  );

/**
 * The descriptor that Windows gives to what an administrator creates below a directory. The parent's entries
 * must all allow access, name real trustees and pass to any depth, as those of a new volume's root do.
 */
export function inheritedDescriptor(parent: Buffer, isDirectory: boolean): Buffer {
  const { daclOffset } = DescriptorHeader.read(parent);
  const aces: Buffer[] = [];
  let at = daclOffset + AclHeader.size;
  for (let left = AclHeader.read(parent, daclOffset).aceCount; left > 0; left--) {
    const { flags, size, mask } = AceHeader.read(parent, at);
    const trustee = parent.subarray(at + AceHeader.size, at + size);
    at += size;
    const applies = flags & (isDirectory ? AceFlag.CONTAINER_INHERIT : AceFlag.OBJECT_INHERIT);
    const passedOn = isDirectory ? flags & (AceFlag.OBJECT_INHERIT | AceFlag.CONTAINER_INHERIT) : 0;
    // Generic rights mean something else for each kind of child, so they are passed on in an entry of their own.
    const isOneEntry = applies && specificRights(mask) === mask;
    if (applies) aces.push(allow(trustee, specificRights(mask), INHERITED | (isOneEntry ? passedOn : 0)));
    if (passedOn && !isOneEntry) aces.push(allow(trustee, mask, INHERITED | AceFlag.INHERIT_ONLY | passedOn));
  }
  const descriptor = buildDescriptor(Sid.ADMINISTRATORS, Sid.SYSTEM, aces);
  DescriptorHeader.write(descriptor, 0, { control: DescriptorHeader.read(descriptor).control | DACL_AUTO_INHERITED });
  return descriptor;
}
