// Builds registry hives. The offsets are written out here, apart from the reader's declarations.

const dword = (value) => Buffer.from(Uint32Array.of(value).buffer);

/** A value is a string, a list of strings, a number, or `{ type, data }`. Any other object is a subkey. */
function typed(value) {
  if (typeof value === "number") return { type: 4, data: dword(value) };
  if (typeof value === "string") return { type: 1, data: Buffer.from(`${value}\0`, "utf16le") };
  if (Array.isArray(value)) return { type: 7, data: Buffer.from(`${value.join("\0")}\0\0`, "utf16le") };
  return Buffer.isBuffer(value.data) ? value : undefined;
}

/** `list` is the kind of subkey list. `gap` bytes of free space before each key spread the hive over many pages. */
export function buildHive(tree, { list = "lh", wideNames = false, gap = 0 } = {}) {
  const cells = [Buffer.from("hbin".padEnd(32, "\0"))];
  let heapSize = 32;
  const nameOf = (name) => Buffer.from(name, wideNames ? "utf16le" : "latin1");

  function cell(...parts) {
    const body = Buffer.concat(parts);
    const bytes = Buffer.alloc(Math.ceil((body.length + 4) / 8) * 8);
    bytes.writeInt32LE(-bytes.length);
    body.copy(bytes, 4);
    cells.push(bytes);
    heapSize += bytes.length;
    return heapSize - bytes.length;
  }

  function valueCell(name, { type, data }) {
    const node = Buffer.from("vk".padEnd(20, "\0"));
    node.writeUInt16LE(nameOf(name).length, 2);
    node.writeUInt32LE(data.length + (data.length <= 4 ? 2 ** 31 : 0), 4);
    (data.length <= 4 ? data : dword(cell(data))).copy(node, 8);
    node.writeUInt32LE(type, 12);
    node.writeUInt16LE(wideNames ? 0 : 1, 16);
    return cell(node, nameOf(name));
  }

  function listCell(kind, offsets) {
    const items = kind === "ri" ? offsets.map((offset) => listCell("li", [offset])) : offsets;
    const hint = Buffer.alloc(kind === "lf" || kind === "lh" ? 4 : 0);
    return cell(Buffer.from(kind), dword(items.length).subarray(0, 2), ...items.flatMap((at) => [dword(at), hint]));
  }

  function keyCell(name, content) {
    const items = Object.entries(content);
    const values = items.filter(([, item]) => typed(item)).map(([key, item]) => valueCell(key, typed(item)));
    const subkeys = items.filter(([, item]) => !typed(item)).map(([key, item]) => keyCell(key, item));
    const node = Buffer.from("nk".padEnd(76, "\0"));
    node.writeUInt16LE(wideNames ? 0 : 0x20, 2);
    node.writeUInt32LE(subkeys.length, 20);
    node.writeInt32LE(subkeys.length ? listCell(list, subkeys) : -1, 28);
    node.writeUInt32LE(values.length, 36);
    node.writeInt32LE(values.length ? cell(...values.map(dword)) : -1, 40);
    node.writeUInt16LE(nameOf(name).length, 72);
    if (gap) cell(Buffer.alloc(gap));
    return cell(node, nameOf(name));
  }

  const header = Buffer.from("regf".padEnd(4096, "\0"));
  header.writeUInt32LE(1, 20);
  header.writeUInt32LE(5, 24);
  header.writeUInt32LE(keyCell("ROOT", tree), 36);
  const paddedSize = Math.ceil(heapSize / 4096) * 4096;
  header.writeUInt32LE(paddedSize, 40);
  return Buffer.concat([header, ...cells], 4096 + paddedSize);
}

export function buildExecutable(machine) {
  const bytes = Buffer.from("MZ".padEnd(512, "\0"));
  bytes.writeUInt32LE(232, 60);
  bytes.write("PE", 232);
  bytes.writeUInt16LE(machine, 236);
  return bytes;
}
