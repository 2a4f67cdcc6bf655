/** The base-2 logarithms of four positive numbers, to within 0.01: the exponent, and a parabola for the rest. */
// @inline
export function log2x4(values: v128): v128 {
  const scale = f32x4.splat(1.0 / f32(1 << 23));
  const linear = f32x4.mul(f32x4.convert_i32x4_s(i32x4.sub(values, f32x4.splat(1))), scale);
  const fraction = f32x4.mul(f32x4.convert_i32x4_s(v128.and(values, i32x4.splat((1 << 23) - 1))), scale);
  const bow = f32x4.mul(fraction, f32x4.sub(f32x4.splat(1), fraction));
  return f32x4.add(linear, f32x4.mul(bow, f32x4.splat(0.3466)));
}

/** The sum of the lanes, in every lane. */
// @inline
export function sumLanes(values: v128): v128 {
  const pairs = f32x4.add(values, v128.shuffle<f32>(values, values, 1, 0, 3, 2));
  return f32x4.add(pairs, v128.shuffle<f32>(pairs, pairs, 2, 3, 0, 1));
}
