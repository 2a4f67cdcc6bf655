import { WimntfsError } from "../../base/errors.ts";
import { addLoss, addNameWarning, type Report } from "../../base/report.ts";
import { compareUnits, type Fold } from "../../base/upcase.ts";
import { type Entry, type Inode, pathNamer } from "../../tree/tree.ts";
import { hasForbiddenCharacter, isImpossibleName, isShortName } from "../../tree/windows-names.ts";
import { Namespace } from "../layout/file-name.ts";
import { ShortNameGenerator, type ShortNameMode } from "./short-names.ts";

/** One key of a directory's index. */
export interface IndexedName {
  name: string;
  folded: string;
  namespace: number;
}

export interface NewName extends IndexedName {
  entry: Entry;
}

export const byCollation = (a: IndexedName, b: IndexedName) =>
  compareUnits(a.folded, b.folded) || compareUnits(a.name, b.name);

const PRINTABLE_ASCII = /^[!-~]+$/;

/** Decides under which names, and in which namespaces, entries go into directories. */
export class DirectoryNamer {
  readonly #fold: Fold;
  readonly #mode: ShortNameMode;
  readonly #report: Report;
  readonly #pathOf = pathNamer();
  /** NTFS lets only one link of a file have a short name. */
  readonly #hasShortName = new Set<Inode>();

  constructor(fold: Fold, mode: ShortNameMode, report: Report) {
    this.#fold = fold;
    this.#mode = mode;
    this.#report = report;
  }

  /** The names for new entries, with the short names that they bring. `existing` is what the directory holds. */
  name(entries: readonly Entry[], existing: readonly IndexedName[]): NewName[] {
    const names = entries.map((entry) => this.#longName(entry)).sort(byCollation);
    const occupied = existing.length > 0 ? new Set(existing.map(({ folded }) => folded)) : undefined;
    let previous: NewName | undefined;
    for (const current of names) {
      if (occupied?.has(current.folded))
        throw new WimntfsError("ALREADY_EXISTS", `already holds ${this.#pathOf(current.entry)}`);
      if (current.name === previous?.name)
        throw new WimntfsError("INVALID_NAME", `the image has two files named ${this.#pathOf(current.entry)}`);
      if (current.folded === previous?.folded)
        addNameWarning(this.#report, "case-collision", this.#pathOf(current.entry));
      previous = current;
    }
    if (this.#mode !== "none" && entries.some((entry) => entry.shortName)) {
      this.#addShortNames(names, existing, (name, admit) => {
        if (name.entry.shortName && !admit(this.#fold(name.entry.shortName)))
          addLoss(this.#report, "short-name", this.#pathOf(name.entry));
      });
    }
    return names;
  }

  /** Call this once every directory has been named, so that no file loses its own short name to a new one. */
  generateMissing(names: NewName[], existing: readonly IndexedName[]): void {
    if (this.#mode !== "generate") return;
    let generator: ShortNameGenerator | undefined;
    this.#addShortNames(names, existing, ({ name, folded, namespace, entry }, admit, taken) => {
      if (namespace !== Namespace.POSIX || this.#hasShortName.has(entry.inode) || hasForbiddenCharacter(name)) return;
      generator ??= new ShortNameGenerator(taken);
      admit(isShortName(name) && PRINTABLE_ASCII.test(name) ? folded : generator.generate(name), true);
    });
  }

  #longName(entry: Entry): NewName {
    const { name } = entry;
    if (isImpossibleName(name)) {
      const remedy = "Try --include-invalid-names, which renames it";
      throw new WimntfsError(
        "INVALID_NAME",
        `NTFS cannot hold the name ${JSON.stringify(name)} in ${this.#pathOf(entry.parent as Entry)}. ${remedy}`,
      );
    }
    return { name, folded: this.#fold(name), namespace: Namespace.POSIX, entry };
  }

  #addShortNames(
    names: NewName[],
    existing: readonly IndexedName[],
    propose: (name: NewName, admit: (shortName: string, isReserved?: boolean) => boolean, taken: Set<string>) => void,
  ): void {
    const all = [...existing, ...names];
    const taken = new Set(all.map(({ folded }) => folded));
    // Names in the Win32 namespace must differ in more than case.
    const win32 = new Set(all.filter(({ namespace }) => namespace !== Namespace.POSIX).map(({ folded }) => folded));
    for (const long of names.slice()) {
      const admit = (shortName: string, isReserved = false) => {
        const isSame = shortName === long.folded;
        const isFree = (isSame || isReserved || !taken.has(shortName)) && !win32.has(long.folded);
        if (
          !isFree ||
          !isShortName(shortName) ||
          hasForbiddenCharacter(long.name) ||
          this.#hasShortName.has(long.entry.inode)
        )
          return false;
        long.namespace = isSame ? Namespace.WIN32_AND_DOS : Namespace.WIN32;
        if (!isSame) names.push({ name: shortName, folded: shortName, namespace: Namespace.DOS, entry: long.entry });
        taken.add(shortName);
        win32.add(long.folded);
        this.#hasShortName.add(long.entry.inode);
        return true;
      };
      propose(long, admit, taken);
    }
  }
}
