import { createHash } from "node:crypto";
import { check, dir, extract, info, verify } from "../../src/index.ts";

export const NOTHING = "nothing that opens";

async function filesOf(location, entries) {
  const hash = createHash("sha1");
  const files = entries.filter(({ size }) => size > 0).map(({ path }) => path);
  if (files.length > 0) await extract(location, files, { globs: false, output: (bytes) => hash.update(bytes) });
  return JSON.stringify([
    entries.map(({ path, size, securityDescriptor }) => [path, size, securityDescriptor]),
    hash.digest("hex"),
  ]);
}

/** What a user would find at a location: a text that is equal for equal content, and whether it asks for chkdsk. */
export async function contentOf(location) {
  const found =
    location &&
    (await info(location).catch((error) =>
      ["WRONG_FORMAT", "NOT_FOUND"].includes(error.code) ? undefined : Promise.reject(error),
    ));
  // Without its first boot sector, a volume opens only through our own fallback, which says that it is damaged.
  if (!found || found.state?.includes("damaged")) return { text: NOTHING };
  if (found.kind === "wim") {
    await verify(location);
    const entries = await dir(location, { image: "all" });
    return {
      text: JSON.stringify([
        found.images.map(({ name }) => name),
        entries.map(({ image, path, streams }) => [image, path, streams]),
      ]),
    };
  }
  const entries = await dir(location);
  const isDirty = found.state.includes("dirty");
  if (!isDirty) expect((await check(location)).faults).toEqual([]);
  const untouched = await filesOf(
    location,
    entries.filter(({ path }) => path.startsWith("/kept/old")),
  );
  return { isDirty, untouched, text: await filesOf(location, entries) };
}

/** The promise for any job that is cut short: the old content or the new, or a dirty volume whose other files are intact. */
export function expectOldOrNew(found, before, after, { erases }) {
  if (found.isDirty && !erases) expect(found.untouched).toBe(before.untouched);
  if (!found.isDirty) expect([before.text, after.text, ...(erases ? [NOTHING] : [])]).toContain(found.text);
  return found;
}
