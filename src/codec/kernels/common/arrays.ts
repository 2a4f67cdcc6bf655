// Typed access to tables at raw addresses, without the headers and bounds checks of the standard arrays.

// @inline
export function get8(table: usize, index: i32): i32 {
  return load<u8>(table + index);
}

// @inline
export function set8(table: usize, index: i32, value: i32): void {
  store<u8>(table + index, value);
}

// @inline
export function get16(table: usize, index: i32): i32 {
  return load<u16>(table + (index << 1));
}

// @inline
export function set16(table: usize, index: i32, value: i32): void {
  store<u16>(table + (index << 1), value);
}

// @inline
export function get32(table: usize, index: i32): i32 {
  return load<i32>(table + (index << 2));
}

// @inline
export function set32(table: usize, index: i32, value: i32): void {
  store<i32>(table + (index << 2), value);
}

/** Adds to an element and gives its old value. */
// @inline
export function add32(table: usize, index: i32, amount: i32): i32 {
  const old = get32(table, index);
  set32(table, index, old + amount);
  return old;
}

/** Zeroes whole 16-byte vectors. For small tables this beats `memory.fill`, which calls out of WebAssembly. */
// @inline
export function clear(table: usize, bytes: i32): void {
  for (let at = 0; at < bytes; at += 16) v128.store(table + at, i32x4.splat(0));
}
