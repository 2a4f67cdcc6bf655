import { invalidArgument } from "../../base/errors.ts";
import { UNCLEAN } from "../../ntfs/read/state.ts";
import { info } from "../../wimntfs/info.ts";
import type { VolumeInfo } from "../../wimntfs/volume-info.ts";
import type { ImageInfo, WimInfo } from "../../wimntfs/wim-info.ts";
import { bytesAndSize, geometryRows, heading, table, wimlibTime } from "../formatting.ts";
import { defineVerb, JSON_FLAG } from "../verb.ts";

function imageLines(image: ImageInfo): string[] {
  const { windows } = image;
  const rows = table(24, [
    ["Index", image.index],
    ["Name", image.name],
    ["Description", image.description],
    ["Display Name", image.displayName],
    ["Display Description", image.displayDescription],
    ["Directory Count", image.directoryCount],
    ["File Count", image.fileCount],
    ["Total Bytes", image.totalBytes],
    ["Hard Link Bytes", image.hardLinkBytes],
    ["Creation Time", wimlibTime(image.created)],
    ["Last Modification Time", wimlibTime(image.modified)],
    ["Architecture", windows?.architecture],
    ["Product Name", windows?.productName],
    ["Edition ID", windows?.editionId],
    ["Installation Type", windows?.installationType],
    ["HAL", windows?.hal],
    ["Product Type", windows?.productType],
    ["Product Suite", windows?.productSuite],
    ["Languages", windows?.languages.map((language) => `${language} `).join("") || undefined],
    ["Default Language", windows?.defaultLanguage],
    ["System Root", windows?.systemRoot],
    ["Major Version", windows?.majorVersion],
    ["Minor Version", windows?.minorVersion],
    ["Build", windows?.build],
    ["Service Pack Build", windows?.servicePackBuild],
    ["Service Pack Level", windows?.servicePackLevel],
    ["Flags", image.flags],
    ["WIMBoot compatible", image.isWimBoot ? "yes" : "no"],
  ]);
  return [...rows, ""];
}

function wimLines(path: string, wim: WimInfo): string[] {
  const attributes = [
    wim.isPipable && "Pipable",
    wim.hasIntegrityTable && "Integrity info",
    wim.hasRpfix && "Relative path junction",
    wim.isReadOnly && "Readonly",
  ];
  const rows = table(16, [
    ["Path", path],
    ["GUID", `0x${wim.guid}`],
    ["Version", wim.version],
    ["Image Count", wim.imageCount],
    ["Compression", wim.compression === "none" ? "None" : wim.compression.toUpperCase()],
    ["Chunk Size", `${wim.chunkSize} bytes`],
    ["Part Number", `${wim.partNumber}/${wim.totalParts}`],
    ["Boot Index", wim.bootIndex],
    ["Size", `${wim.totalBytes} bytes`],
    ["Attributes", attributes.filter(Boolean).join(", ")],
  ]);
  return [
    ...heading("WIM Information:"),
    ...rows,
    "",
    ...heading("Available Images:"),
    ...wim.images.flatMap(imageLines),
  ];
}

function volumeLines(path: string, volume: VolumeInfo): string[] {
  const rows = table(20, [
    ["Path", path],
    ["Label", volume.label],
    ["NTFS Version", volume.version],
    ...geometryRows(volume),
    ["Used", bytesAndSize(volume.usedBytes)],
    ["Free", bytesAndSize(volume.freeBytes)],
    ["MFT Records", volume.mftRecords],
    ["State", volume.state.map((state) => `${state} (${UNCLEAN[state].cause})`).join(", ") || "clean"],
  ]);
  return [...heading("Volume Information:"), ...rows];
}

export const verb = defineVerb({
  operands: "LOCATION [IMAGE]",
  description: "Describes a WIM and its images, or an NTFS volume's geometry, usage and state.",
  flags: {
    check: { help: "Check the WIM's integrity table first" },
    xml: { help: "Print the WIM's XML, in UTF-16LE as it is stored" },
    ...JSON_FLAG,
  },
  examples: ["wimntfs info install.wim", "wimntfs info win.img --json"],
  async run([location, image], flags, terminal) {
    const path = location as string;
    if (flags.xml && flags.json) throw invalidArgument("--xml and --json cannot be given together");
    const found = await info(path, { ...terminal.job, image, check: flags.check });
    const [only] = found.kind === "wim" && image !== undefined && image !== "all" ? found.images : [];
    if (flags.json) await terminal.printJson(found);
    else if (found.kind === "volume" && flags.xml) throw invalidArgument(`${path}: is a volume, which has no XML`);
    else if (found.kind === "volume") await terminal.print(volumeLines(path, found));
    else if (flags.xml) await terminal.write(Buffer.from(`\ufeff${found.xml}`, "utf16le"));
    else
      await terminal.print(
        only ? [...heading(`Information for Image ${only.index}`), ...imageLines(only)] : wimLines(path, found),
      );
  },
});
