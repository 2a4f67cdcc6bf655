/** Units of 100 ns since 1601-01-01 UTC. */
export type FileTime = bigint;

export const UNIX_EPOCH: FileTime = 116_444_736_000_000_000n;
const TICKS_PER_SECOND = 10_000_000n;

export const now = (): FileTime => UNIX_EPOCH + BigInt(Date.now()) * 10_000n;

export const fromUnixSeconds = (seconds: number): FileTime => UNIX_EPOCH + BigInt(seconds) * TICKS_PER_SECOND;

/** For display only: a Date drops everything below a millisecond. */
export function toDate(time: FileTime): Date {
  return new Date(Number(time / 10_000n - UNIX_EPOCH / 10_000n));
}

/** ISO 8601 with all seven digits of the fraction. */
export function toIsoString(time: FileTime): string {
  const fraction = String(time % TICKS_PER_SECOND).padStart(7, "0");
  return toDate(time)
    .toISOString()
    .replace(/\.\d+Z$/, `.${fraction}Z`);
}
