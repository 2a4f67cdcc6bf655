import { InodeMap } from "../../src/tree/inode-map.ts";
import { newInode } from "../../src/tree/tree.ts";
import { TIMES } from "../images/tree.ts";

test("an inode and its copies each keep their own value", () => {
  const originals = Array.from({ length: 2000 }, () => newInode(false, 0, TIMES));
  const inodes = [...originals, ...originals, ...originals].map((inode, at) => (at < 2000 ? inode : { ...inode }));
  const map = new InodeMap();
  for (const [at, inode] of [...inodes.entries()].reverse()) {
    expect(map.get(inode)).toBeUndefined();
    map.set(inode, -1);
    map.set(inode, at);
  }
  expect(inodes.map((inode) => map.get(inode))).toEqual([...inodes.keys()]);
});
