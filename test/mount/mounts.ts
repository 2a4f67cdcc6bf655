// Only child processes touch a mount, and a watchdog kills a server that hangs, which frees whatever waits for it.
import { spawn } from "node:child_process";
import { mkdtempSync, readFileSync, rmdirSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { attempt, CLI, run } from "../support/commands.ts";
import { PROJECT } from "../support/needs.ts";

const PATIENCE_MS = 200_000;
const LIMITS = { timeout: PATIENCE_MS, killSignal: "SIGKILL" };
const WATCHDOG = `setTimeout(() => process.kill(Number(process.argv[1]), "SIGKILL"), ${PATIENCE_MS})`;

export const tryCommand = (...args) => attempt(process.execPath, [CLI, ...args], LIMITS);

/** Runs a script in a folder. `cd` is the script's, since this process would wait for a child's. */
const shellArguments = (folder, script, args) => ["-euc", `cd "$0"; ${script}`, folder, ...args];
const SHELL_OPTIONS = { ...LIMITS, env: { ...process.env, LC_ALL: "C.UTF-8", TZ: "UTC" } };
export const shell = (folder, script, ...args) => run("sh", shellArguments(folder, script, args), SHELL_OPTIONS);

export const isMounted = (folder) => readFileSync("/proc/self/mounts", "utf8").includes(` ${folder} `);

/** Mounts for the length of `action`, and unmounts afterwards unless the action did. Needs "mount". */
export async function mounted(args, action, environment = {}) {
  const folder = mkdtempSync(join(tmpdir(), "wimntfs-mount-"));
  let watchdog = null;
  let pid = 0;
  try {
    const options = { ...LIMITS, env: { ...process.env, ...environment } };
    pid = Number(/process (\d+)/.exec(run(process.execPath, [CLI, ...args, folder], options))[1]);
    watchdog = spawn(process.execPath, ["-e", WATCHDOG, `${pid}`], { stdio: "ignore" });
    const result = await action({
      folder,
      pid,
      sh: (script, ...rest) => shell(folder, script, ...rest),
      /** Gives the message of a script that must fail. */
      refusal(script, ...rest) {
        const { status, stderr } = attempt("sh", shellArguments(folder, script, rest), SHELL_OPTIONS);
        expect(status).not.toBe(0);
        return stderr;
      },
      unmount: (...flags) => tryCommand("unmount", folder, ...flags),
    });
    if (isMounted(folder)) expect(tryCommand("unmount", folder)).toMatchObject({ status: 0, stderr: "" });
    return result;
  } finally {
    if (isMounted(folder)) {
      if (pid) attempt("sh", ["-c", `kill -9 ${pid}`]);
      run("umount", ["-icl", folder], LIMITS);
    }
    watchdog?.kill();
    rmdirSync(folder);
  }
}

/** Kinds, names, link counts, targets and data of everything in a folder. */
export const snapshot = (folder) =>
  shell(
    folder,
    String.raw`{ find . -type d; find . -type l -printf '%p -> %l\n'; find . -type f -printf '%p %n %s\n' -exec sha1sum {} +; } | sort`,
  );

export const randomOperations = (folder, seed, count = 700, largest = Infinity) =>
  run(process.execPath, [join(PROJECT, "test/mount/random-operations.js"), folder, seed, count, largest], LIMITS);

/** Fills a new folder with what real trees have. */
export const makeProject = (folder) =>
  shell(
    "/",
    `mkdir -p "$1/src/deep"; cd "$1"; seq 100000 > src/numbers; echo hello > 'src/deep/a b'; : > empty
     ln src/numbers again; ln -s src/deep relative; ln -s /etc/hostname absolute; touch -d '2001-02-03 04:05:06' empty`,
    folder,
  );

/** Runs the tools that people use in a mount. Gives the folders that should then be copies of `project`. */
export function useCommonTools({ sh }, project) {
  const git = "git -c user.name=a -c user.email=a@example.com -c safe.directory='*'";
  sh(`mkdir tar; tar -C "$1" -c . | tar -C tar -x; cp -a "$1" cp; rsync -aH "$1/" rsync/`, project);
  sh(`cp -a "$1" origin; cd origin; ${git} init -q; ${git} add .; ${git} commit -qm first; ${git} gc -q`, project);
  expect(sh(`${git} clone -q --no-local origin clone; cd clone; ${git} fsck --strict; ${git} status --short`)).toBe("");
  expect(sh("date -r tar/empty +%FT%T; date -r cp/empty +%FT%T; date -r rsync/empty +%FT%T")).toBe(
    "2001-02-03T04:05:06\n".repeat(3),
  );
  return ["tar", "cp", "rsync"];
}

export const MAP_AND_CHANGE = `python3 -c '
import mmap
with open("mapped", "w+b") as f:
    f.truncate(20000)
    with mmap.mmap(f.fileno(), 0) as m:
        m[9000:9005] = b"hello"
'`;
