import { unsupported } from "../../base/errors.ts";
import type { FileTime } from "../../base/time.ts";
import type { BlockMap, Device } from "../block-device.ts";

export type ContainerFormat = "vhd" | "vhdx";

export interface Container {
  format: ContainerFormat;
  isFixed: boolean;
  /** The disk that it holds. Disposing of it closes the file. */
  disk: Device;
}

export interface NewContainer {
  size: number;
  sectorSize: number;
  isFixed: boolean;
  created: FileTime;
  newGuid(purpose: string): Buffer;
}

const shellWord = (text: string) => (/^[\w./:+-]+$/.test(text) ? text : `'${text.replaceAll("'", "'\\''")}'`);

export const conversion = (path: string, qemuFormat: string) =>
  `\`qemu-img convert -f ${qemuFormat} -O raw ${shellWord(path)} disk.img\``;

/** qemu-img does not follow a differencing disk to its parent, so the merge must come first. */
export const differencingDisk = ({ name }: Device, format: string, qemuFormat: string) =>
  unsupported(
    `is a differencing ${format}, which holds only changes to its parent; merge them first, with Merge-VHD on Windows. The result opens as it is, or converts with ${conversion(name, qemuFormat)}`,
  );

export function requireGrowable(file: Device, { positions }: BlockMap): void {
  if (!file.resize && positions.includes(0))
    throw unsupported("is a dynamic container, which cannot be written to on a device that cannot grow");
}
