const WIDTHS = [1, 1, 2, 2, 4, 4, 4, 8];

function newValue(random, old, bits, other) {
  const power = 1n << BigInt(random.below(bits));
  return random.pick([
    0n,
    -1n,
    power,
    power - 1n,
    old ^ power,
    old + BigInt(random.below(9) - 4),
    old + 8n * BigInt(random.below(17) - 8),
    BigInt(random.below(256)),
    other,
  ]);
}

/** Changes one aligned number of a structure: to a boundary value, a near one, or that of another field. */
export function mutateField(random, bytes, isBigEndian = false) {
  const width = Math.min(random.pick(WIDTHS), bytes.length);
  const field = () => {
    const at = width * random.below(Math.floor(bytes.length / width));
    return bytes.subarray(at, at + width);
  };
  const read = (from) =>
    from[isBigEndian ? "reduce" : "reduceRight"]((value, byte) => (value << 8n) | BigInt(byte), 0n);
  const target = field();
  const value = newValue(random, read(target), 8 * width, read(field()));
  for (let at = 0; at < width; at++) target[at] = Number((value >> BigInt(8 * at)) & 0xffn);
  if (isBigEndian) target.reverse();
}

/** Cuts, repeats and inserts pieces of a text. */
export function mutateText(random, original, tokens) {
  let text = original;
  random.repeat(() => {
    const [at, from] = [random.below(text.length + 1), random.below(text.length + 1)];
    const piece = random.pick([
      random.pick(tokens),
      random.pick(tokens),
      "",
      text.slice(from, from + random.below(60)),
    ]);
    const times = random.oneIn(500) ? random.below(5000) : 1;
    text = text.slice(0, at) + piece.repeat(times) + text.slice(at + random.pick([0, 0, 1, random.below(30)]));
  });
  return text;
}

/**
 * Gives a maker of damaged copies of `original`, each valid until the next. A site is `{ at, length }`, and only
 * sites may change. Its `open` and `seal` run around the change, and `repair` after all, to make checksums hold.
 * `groups` are lists of sites, and each is as likely as the next, so that small structures get their share.
 */
export function mutator(original, groups, { repair, isBigEndian } = {}) {
  const copy = Buffer.from(original);
  const filled = groups.filter((sites) => sites.length > 0);
  let changed = [];
  return (random) => {
    for (const { at, length } of repair ? filled.flat() : changed) original.copy(copy, at, at, at + length);
    changed = [];
    random.repeat(() => {
      // Faults often need two fields of one structure to agree.
      const site = changed.length > 0 && random.oneIn(2) ? changed.at(-1) : random.pick(random.pick(filled));
      const bytes = copy.subarray(site.at, site.at + site.length);
      changed.push(site);
      mutateField(random, site.open?.(bytes, random) ?? bytes, isBigEndian);
      site.seal?.(bytes);
    });
    if (!random.oneIn(20)) repair?.(copy);
    return random.oneIn(50) ? copy.subarray(0, random.below(copy.length)) : copy;
  };
}

/** Sites for every sector's worth of a range that holds anything. */
export function filledSites(bytes, length = 128) {
  const sites = [];
  for (let at = 0; at + length <= bytes.length; at += length)
    if (bytes.subarray(at, at + length).some((byte) => byte !== bytes[at])) sites.push({ at, length });
  return sites;
}

/** Gives a maker of damaged copies of small structures, which may also be cut short or run on. */
export const structureMutator = (originals) => (random) => {
  const bytes = Buffer.from(random.pick(originals));
  random.repeat(() => mutateField(random, random.oneIn(3) ? bytes.subarray(0, 32) : bytes));
  return random.oneIn(20) ? Buffer.concat([bytes, bytes], random.below(2 * bytes.length)) : bytes;
};

export const anyOf = (makers) => (random) => random.pick(makers)(random);
