import { apply, check, dir, exportImage, info, MemoryDevice, mkntfs, verify } from "../../../src/index.ts";
import { decodeXml, parseXml } from "../../../src/wim/layout/xml.ts";
import { openConcatenated } from "../../../src/wim/read/concatenated.ts";
import { eachDentry } from "../../../src/wim/read/dentries.ts";
import { blobsOf, bytesOf, craftWim, resourceAt, sha1 } from "../../wim/raw.ts";
import { anyOf, mutateText, mutator } from "../mutate.ts";
import { bounded, eachJob, memoryFs, readOnly } from "../trial.ts";
import { seedVolume, seedWim } from "./volumes.ts";

const HEADER_SIZE = 208;
const ENTRY_SIZE = 50;
const [METADATA, COMPRESSED, SOLID] = [0x2, 0x4, 0x10];

const siteOf = ({ offset, storedSize }, longest = storedSize) => ({
  at: offset,
  length: Math.min(storedSize, longest),
});

/** Gives changed blobs their new hashes, in the table and in the metadata, whose own hash comes last. */
function hashRepairer(wim, blobs) {
  const metadata = blobs.find(({ flags }) => flags & METADATA);
  return (copy) => {
    for (const blob of [...blobs.filter((other) => other !== metadata), metadata]) {
      const hash = sha1(bytesOf(copy, blob));
      if (hash.equals(blob.hash)) continue;
      for (let at = wim.indexOf(blob.hash); at >= 0; at = wim.indexOf(blob.hash, at + 1)) hash.copy(copy, at);
    }
  };
}

function wimMutator(wim) {
  const isPipable = wim.toString("latin1", 0, 5) === "WLPWM";
  const headerAt = isPipable ? wim.length - HEADER_SIZE : 0;
  const header = wim.subarray(headerAt, headerAt + HEADER_SIZE);
  const blobs = blobsOf(Buffer.concat([header, wim.subarray(HEADER_SIZE)]));
  const [table, xml, integrity] = [48, 72, 124].map((at) => resourceAt(header, at));
  const stored = blobs.filter(({ flags, size }) => !(flags & SOLID) || size === 2 ** 32);
  const groups = [
    [{ at: headerAt + 8, length: 140 }, ...(integrity.size ? [siteOf(integrity)] : [])],
    blobs.map((_, index) => ({ at: table.offset + index * ENTRY_SIZE, length: 32 })),
    [...stored.map((blob) => siteOf(blob)), siteOf(xml)],
    stored.map((blob) => siteOf(blob, 24)),
  ];
  const metadata = blobs.find(({ flags }) => flags & METADATA);
  if (metadata.flags & COMPRESSED) return mutator(wim, groups);

  const dentries = [siteOf(metadata, 32)];
  eachDentry(bytesOf(wim, metadata), ({ offset, end }) => {
    const at = metadata.offset + offset;
    dentries.push({ at, length: end - offset }, { at, length: 24 }, { at: at + 88, length: 16 });
  });
  const repair = hashRepairer(wim, blobs);
  const mutate = mutator(wim, [...groups, dentries, dentries, dentries, dentries], { repair() {} });
  return (random) => {
    const copy = Buffer.from(mutate(random));
    if (copy.length === wim.length) repair(copy);
    return copy;
  };
}

const preparer =
  (...formats) =>
  async () => {
    const volume = await seedVolume();
    const makers = [];
    for (const format of formats) makers.push(wimMutator(await seedWim(volume, format)));
    return anyOf(makers);
  };

const read = (bytes) =>
  eachJob(
    () => verify(readOnly(bytes), bounded()),
    () => info(readOnly(bytes), bounded()),
    () => dir(readOnly(bytes), bounded()),
    () => check(readOnly(bytes), bounded()),
  );

const write = (bytes) =>
  eachJob(
    () => mkntfs(new MemoryDevice(2 ** 21), bounded({ quick: true, from: readOnly(bytes) })),
    () => apply(readOnly(bytes), "/out", bounded({ fs: memoryFs(), recoverData: true })),
    () => exportImage(readOnly(bytes), "/out.wim", bounded({ fs: memoryFs(), solid: false, compression: "none" })),
  );

const PLAIN = { compression: "none" };
const CHUNKED = [{ compression: "xpress", chunkSize: 4096 }, { integrity: true }, { compression: "lzms" }];
const SOLIDS = [{ solid: true }, { solid: true, solidCompression: "xpress", solidChunkSize: 4096 }];
const PIPABLES = [{ pipable: true, compression: "xpress", chunkSize: 4096 }];

const XML = `<WIM><TOTALBYTES>9</TOTALBYTES><IMAGE INDEX="1"><NAME>a &amp; b</NAME><DIRCOUNT>1</DIRCOUNT>
<CREATIONTIME><HIGHPART>0x01D0</HIGHPART><LOWPART>0x1</LOWPART></CREATIONTIME><WINDOWS><ARCH>9</ARCH>
<LANGUAGES><LANGUAGE>en</LANGUAGE></LANGUAGES><VERSION><BUILD>1</BUILD></VERSION></WINDOWS></IMAGE></WIM>`;
const XML_TOKENS = [
  ..."<>/&;\"'=: \0\r\ud800\uffff-",
  ...["<a>", "</a>", "<a/>", "<!--", "-->", "<![CDATA[", "]]>", "<?x ", "?>", "&#0;", "&#x110000;", "&e;", "1e999"],
  ...['<!DOCTYPE WIM [<!ENTITY e "&e;">]>', ' xmlns:x="y"', ' xmlns=""', "<x:a/>", '<IMAGE INDEX="2"/>', "9999999999"],
  ...["<__proto__/>", ' constructor="1"', "&constructor;", "<ESD><ENCRYPTED/></ESD>"],
];
const prepareXml = () => (random) => Buffer.from(mutateText(random, XML, XML_TOKENS), "utf16le");

export const WIM_TARGETS = {
  "wim-plain": { share: 4, prepare: preparer(PLAIN), run: read },
  "wim-compressed": { share: 2, prepare: preparer(...CHUNKED), run: read },
  "wim-solid": { share: 2, prepare: preparer(...SOLIDS), run: read },
  "wim-pipable": {
    share: 2,
    prepare: preparer(...PIPABLES),
    run: (bytes) =>
      eachJob(
        () => read(bytes),
        async () => openConcatenated({ ...readOnly(Buffer.concat([bytes, bytes])), name: "pipe" }).blobs,
      ),
  },
  "wim-apply": { share: 2, prepare: preparer(PLAIN, PLAIN, PLAIN, CHUNKED[0], ...SOLIDS, ...PIPABLES), run: write },
  xml: { share: 40, prepare: prepareXml, run: (bytes) => parseXml(decodeXml(bytes)).clone().encode() },
  "xml-in-wim": {
    share: 4,
    prepare: prepareXml,
    run(bytes) {
      const wim = readOnly(craftWim([], bytes.toString("utf16le")));
      return eachJob(
        () => info(wim, bounded()),
        () => check(wim, bounded()),
        () => exportImage(wim, "/out.wim", bounded({ fs: memoryFs() })),
      );
    },
  },
};
