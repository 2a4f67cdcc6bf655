import { type BlockDevice, readBytes } from "./block-device.ts";

/** [name, offset, signature]; a negative offset counts from the end. The first match wins. */
const SIGNATURES = [
  ["a WIM file", 0, "MSWIM\0\0\0"],
  ["a WIM file", 0, "WLPWM\0\0\0"],
  ["an NTFS volume", 3, "NTFS    "],
  ["a BitLocker volume", 3, "-FVE-FS-"],
  // BitLocker To Go poses as FAT32, and keeps its GUID in the boot code.
  ["a BitLocker volume", 424, "\x3b\xd6\x67\x49\x29\x2e\xd8\x4a\x83\x99\xf6\xa3\x39\xe3\xd0\x01"],
  ["an exFAT volume", 3, "EXFAT   "],
  ["a ReFS volume", 3, "ReFS\0\0\0\0"],
  ["a FAT volume", 82, "FAT32   "],
  ["a FAT volume", 54, "FAT1"],
  ["a VHDX container", 0, "vhdxfile"],
  ["a VHD container", 0, "conectix"],
  ["a VHD container", -512, "conectix"],
  ["a qcow2 container", 0, "QFI\xfb"],
  ["a VMDK container", 0, "KDMV"],
  ["a VMDK container", 0, "COWD"],
  ["a VMDK container", 0, "# Disk DescriptorFile"],
  ["a VDI container", 64, "\x7f\x10\xda\xbe"],
  ["a LUKS volume", 0, "LUKS\xba\xbe"],
  ["a disk with a GPT partition table", 512, "EFI PART"],
  ["a disk with a GPT partition table", 4096, "EFI PART"],
  ["an ext2, ext3 or ext4 volume", 1080, "\x53\xef"],
] as const;

export type KnownFormat = (typeof SIGNATURES)[number][0];

/** Names what a device holds, from its content alone. */
export function identify(device: Pick<BlockDevice, "read" | "size">): KnownFormat | undefined {
  return SIGNATURES.find(([, offset, signature]) => hasSignature(device, offset, signature))?.[0];
}

export function hasSignature(device: Pick<BlockDevice, "read" | "size">, offset: number, signature: string): boolean {
  const position = offset < 0 ? device.size + offset : offset;
  if (position < 0 || position + signature.length > device.size) return false;
  return readBytes(device, position, signature.length).toString("latin1") === signature;
}
