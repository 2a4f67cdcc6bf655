import { WimntfsError } from "../../base/errors.ts";
import type { Device, DeviceHandle, Patch } from "../block-device.ts";
import { requireInside } from "../file-device.ts";
import { Layer } from "../layer.ts";

export const pendingLog = () =>
  new WimntfsError(
    "UNCLEAN_VOLUME",
    "cannot be written to, because its VHDX log is pending; attach it in Windows, or run `qemu-img check -r all` on it",
  );

/** A file as it would be after its log was replayed. */
export class PatchedFile extends Layer {
  readonly #patches: readonly Patch[];

  constructor(inner: Device, patches: readonly Patch[], size: number) {
    super(inner, size);
    this.#patches = patches;
  }

  read(into: Uint8Array, position: number): void {
    requireInside(this, position, into.length);
    const stored = Math.max(0, this.inner.size - position);
    if (stored > 0) this.inner.read(into.subarray(0, stored), position);
    into.fill(0, stored);
    for (const patch of this.#patches) {
      const from = Math.max(position, patch.position);
      const to = Math.min(position + into.length, patch.position + patch.length);
      if (from >= to) continue;
      if (patch.bytes) into.set(patch.bytes.subarray(from - patch.position, to - patch.position), from - position);
      else into.fill(0, from - position, to - position);
    }
  }

  write(): void {
    throw pendingLog();
  }

  protected describe(inner: DeviceHandle): DeviceHandle {
    return { layer: "patched", inner, patches: this.#patches, size: this.size };
  }
}
