import { check, exportImage, info } from "../../../src/index.ts";
import { decodeXml, parseXml } from "../../../src/wim/layout/xml.ts";
import { craftWim } from "../../wim/raw.ts";
import { mutateText } from "../mutate.ts";
import { bounded, eachJob, memoryFs, mustWork, readOnly } from "../trial.ts";

const XML = `<WIM><TOTALBYTES>9</TOTALBYTES><IMAGE INDEX="1"><NAME>a &amp; b</NAME><DIRCOUNT>1</DIRCOUNT>
<CREATIONTIME><HIGHPART>0x01D0</HIGHPART><LOWPART>0x1</LOWPART></CREATIONTIME><WINDOWS><ARCH>9</ARCH>
<LANGUAGES><LANGUAGE>en</LANGUAGE></LANGUAGES><VERSION><BUILD>1</BUILD></VERSION></WINDOWS></IMAGE></WIM>`;
const XML_TOKENS = [
  ..."<>/&;\"'=: \0\r\ud800\uffff-",
  ...["<a>", "</a>", "<a/>", "<!--", "-->", "<![CDATA[", "]]>", "<?x ", "?>", "&#0;", "&#x110000;", "&e;", "1e999"],
  ...['<!DOCTYPE WIM [<!ENTITY e "&e;">]>', ' xmlns:x="y"', ' xmlns=""', "<x:a/>", '<IMAGE INDEX="2"/>', "9999999999"],
  ...["<__proto__/>", ' constructor="1"', "&constructor;", "<ESD><ENCRYPTED/></ESD>"],
];
const VALUES = [...XML.matchAll(/(?<=>)[^<\n]+|(?<=")1/g)];

/** Most changes to the markup are refused at once, so half of the inputs change only a value. */
const prepare = () => (random) => {
  const { index, 0: old } = random.oneIn(2) ? random.pick(VALUES) : { index: 0, 0: XML };
  const text = XML.slice(0, index) + mutateText(random, old, XML_TOKENS) + XML.slice(index + old.length);
  return Buffer.from(text, "utf16le");
};

export const XML_TARGETS = {
  xml: {
    share: 76,
    prepare,
    run(bytes) {
      const written = parseXml(decodeXml(bytes)).clone().encode();
      return mustWork("it was read and written", () => parseXml(decodeXml(written)));
    },
  },
  "xml-in-wim": {
    share: 4,
    prepare,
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
