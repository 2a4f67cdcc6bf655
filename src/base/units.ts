export const KiB = 1024;
export const MiB = 1024 * KiB;
export const GiB = 1024 * MiB;

export const roundUp = (value: number, unit: number) => Math.ceil(value / unit) * unit;
export const align8 = (size: number) => roundUp(size, 8);
export const roundDown = (value: number, unit: number) => value - (value % unit);
export const isPowerOfTwo = (value: number) => value >= 1 && 2 ** Math.round(Math.log2(value)) === value;

export function sum<T>(items: Iterable<T>, measure: (item: T) => number): number {
  let total = 0;
  for (const item of items) total += measure(item);
  return total;
}

export function formatSize(bytes: number): string {
  if (bytes < KiB) return `${bytes} bytes`;
  const power = Math.min(Math.floor(Math.log2(bytes) / 10), 5);
  const scaled = bytes / KiB ** power;
  return `${Number.isInteger(scaled) ? scaled : scaled.toFixed(1)} ${"KMGTP"[power - 1]}iB`;
}

// toLocaleString would load the locale data, which costs more than a small job.
export const formatCount = (count: number) => String(count).replace(/\B(?=(\d{3})+$)/g, ",");

export const plural = (count: number, noun: string) => `${formatCount(count)} ${noun}${count === 1 ? "" : "s"}`;

export const hex = (value: number, digits = 1) => `0x${value.toString(16).padStart(digits, "0")}`;
