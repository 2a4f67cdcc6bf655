import { isCorruption } from "../../base/errors.ts";
import type { Findings } from "../../base/findings.ts";
import type { Job } from "../../base/job.ts";
import { foldCase } from "../../base/upcase.ts";
import type { Device } from "../../device/block-device.ts";
import { SystemFile } from "../layout/system-files.ts";
import { findUncleanness, UNCLEAN, type Uncleanness } from "../read/state.ts";
import { Volume } from "../read/volume.ts";
import { checkBootSector } from "./boot.ts";
import { checkDirectories } from "./directories.ts";
import { checkEncodedData } from "./encoded-data.ts";
import { checkExtend } from "./extend.ts";
import { checkMft } from "./mft.ts";
import { checkSecure } from "./secure.ts";
import { type Check, Survey } from "./survey.ts";
import { checkSystemFiles } from "./system-files.ts";

/** Says whether the volume was dismounted cleanly. */
function checkState(survey: Survey, check: Check): boolean {
  const { volume } = survey;
  let states: Uncleanness[] = [];
  try {
    states = findUncleanness(volume);
  } catch (error) {
    // The files that tell the state have their own checks, which name the damage better.
    if (!isCorruption(error)) throw error;
    check.note("volume-state", "state", "clean", `unknown: ${error.message}`);
  }
  for (const state of states) {
    if (state !== "damaged") check.note("volume-state", "state", "clean", UNCLEAN[state].cause);
    else if (volume.damage.length === 0)
      survey.at(SystemFile.LOG_FILE).fault("log-file", "restart pages", "a sound one, or an empty log", "both damaged");
  }
  return states.every((state) => state === "damaged");
}

/** Adds to `findings` all that is wrong with a volume. Only a volume that cannot be opened ends it early. */
export async function checkVolume(device: Device, findings: Findings, job: Job): Promise<void> {
  const check: Check = findings.at({});
  checkBootSector(check.in("boot sector"), device);
  const volume = check.attempt("system-file", "boot sector, $MFT and $Volume", () => new Volume(device));
  if (!volume) return;
  if (!check.atMost("system-file", "size of $MFT", device.size, volume.recordCount * volume.boot.recordSize)) return;
  const fold = findings.at({ record: SystemFile.UPCASE }).attempt("upcase", "table", () => volume.fold) ?? foldCase;
  const survey = new Survey(volume, fold, findings);
  const isClean = checkState(survey, check);
  survey.securityIds = survey.at(SystemFile.SECURE).attempt("security", "content", () => checkSecure(survey));
  const claims = await checkMft(survey, job);
  checkSystemFiles(survey);
  claims.check(survey, isClean);
  await checkDirectories(survey, job);
  checkExtend(survey);
  await checkEncodedData(survey, job);
  for (const finding of [...findings.faults.kept, ...findings.notes.kept])
    if (finding.record !== undefined) finding.path = survey.pathOf(finding.record);
}
