/** Makes a costly image the first time that a test asks for it, so that skipped tests make none. */
export function once(make) {
  const made = [];
  return () => (made[0] ??= make());
}
