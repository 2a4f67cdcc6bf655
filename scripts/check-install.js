// Installs the package in another folder, from a tarball and from git's HEAD, and runs the README's three commands
// there with nothing but node on PATH. Run as root, it runs them as `nobody`. It also looks at a global install.
import { execFileSync } from "node:child_process";
import { accessSync, chmodSync, copyFileSync, mkdirSync, mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { fileURLToPath, pathToFileURL } from "node:url";

const PROJECT = fileURLToPath(new URL("..", import.meta.url));
const NOBODY = 65534;

const folder = mkdtempSync(join(tmpdir(), "wimntfs-install-"));
process.on("exit", () => rmSync(folder, { recursive: true, force: true }));
chmodSync(folder, 0o755);

function subfolder(name) {
  mkdirSync(join(folder, name));
  chmodSync(join(folder, name), 0o777);
  return join(folder, name);
}

// A copy, since the real one may lie where an ordinary user cannot reach it.
const bin = subfolder("bin");
copyFileSync(process.execPath, join(bin, "node"));

const npm = (cwd, ...args) =>
  execFileSync("npm", args, { cwd, encoding: "utf8", stdio: ["ignore", "pipe", "inherit"] });

function tryInstalled(name, specifier) {
  const cwd = subfolder(name);
  writeFileSync(join(cwd, "package.json"), "{}");
  npm(cwd, "install", "--prefer-offline", "--omit=optional", specifier);
  const user = process.getuid?.() === 0 ? { uid: NOBODY, gid: NOBODY } : {};
  const wimntfs = (...args) =>
    execFileSync(join(cwd, "node_modules/.bin/wimntfs"), args, { cwd, env: { PATH: bin }, stdio: "inherit", ...user });
  // Large enough for worker threads to take part.
  mkdirSync(join(cwd, "tree"));
  writeFileSync(join(cwd, "tree/data.txt"), Array.from({ length: 2_000_000 }, (_, line) => line).join("\n"));
  wimntfs("capture", "tree", "install.wim", "--compress=XPRESS");
  wimntfs("mkntfs", "--size", "20G", "-Q", "-L", "Windows", "win.img");
  wimntfs("apply", "install.wim", "1", "win.img");
  wimntfs("capture", "win.img", "backup.wim", "My image", "--compress=LZX");
  wimntfs("diff", "win.img", "backup.wim");
  console.log(`The package works when it is installed from ${name}.\n`);
}

function tryGlobal(tarball) {
  const prefix = subfolder("global");
  npm(prefix, "install", "--global", "--prefix", prefix, "--prefer-offline", "--omit=optional", tarball);
  for (const path of ["bin/wimntfs", "share/man/man1/wimntfs.1", "lib/node_modules/wimntfs/dist/completion.bash"])
    accessSync(join(prefix, path));
  console.log("A global install has the command, the man page and the completion.\n");
}

const tarball = join(folder, npm(PROJECT, "pack", "--pack-destination", folder).trim().split("\n").at(-1));
tryInstalled("tarball", tarball);
tryGlobal(tarball);
tryInstalled("git", `git+${pathToFileURL(PROJECT).href.replace(/\/$/, "")}`);
