// Arithmetic in WGSL with the precision and the special values that TensorFlow has on a CPU.
//
// WGSL lets its own `sin` be off by 2^-11, `exp` by 2|x| units in the last place, and a compiler
// assume that no NaN occurs. So these are series, and they tell NaN and infinity by their bits.

/** c0 + c1 x + c2 x^2 … with `count` coefficients. */
function series(x: string, count: number, coefficient: (n: number) => number): string {
  const terms = Array.from({ length: count }, (_, n) => coefficient(n).toExponential(9));
  return terms.reduceRight((inner, term) => `${term} + ${x} * (${inner})`);
}

const factorial = (n: number): number => (n > 1 ? n * factorial(n - 1) : 1);
const smallestNormal = "1.17549435e-38";

const definitions = `
fn fromBits(bits: u32) -> f32 { return bitcast<f32>(bits); }

fn nan() -> f32 { return fromBits(0x7fc00000); }

fn infinity() -> f32 { return fromBits(0x7f800000); }

fn magnitude(x: f32) -> u32 { return bitcast<u32>(x) & 0x7fffffff; }

fn isNan(x: f32) -> bool { return magnitude(x) > 0x7f800000; }

fn isInfinite(x: f32) -> bool { return magnitude(x) == 0x7f800000; }

fn isFinite(x: f32) -> bool { return magnitude(x) < 0x7f800000; }

fn ordered(a: f32, b: f32) -> bool { return max(magnitude(a), magnitude(b)) <= 0x7f800000; }

fn withSignOf(value: f32, x: f32) -> f32 {
  return fromBits(magnitude(value) | (bitcast<u32>(x) & 0x80000000));
}

fn larger(a: f32, b: f32) -> f32 { return select(nan(), select(a, b, b > a), ordered(a, b)); }

fn smaller(a: f32, b: f32) -> f32 { return select(nan(), select(a, b, b < a), ordered(a, b)); }

// Whole numbers that divide each other give a whole number, even where division is approximate.
fn quotient(a: f32, b: f32) -> f32 {
  let q = a / b;
  let isWhole = a == trunc(a) && b == trunc(b) && abs(a) < 16777216 && round(q) * b == a;
  return select(q, round(q), isWhole && isFinite(q));
}

// Each subtraction is exact, as in long division.
fn floorMod(a: f32, b: f32) -> f32 {
  let divisor = abs(b);
  if (!isFinite(a) || isNan(b) || divisor < ${smallestNormal}) { return nan(); }
  var left = abs(a);
  while (isFinite(b) && left >= divisor) {
    let multiple = fromBits((bitcast<u32>(left) & 0x7f800000) | (bitcast<u32>(b) & 0x7fffff));
    left -= select(multiple, 0.5 * multiple, multiple > left);
  }
  left = withSignOf(left, a);
  return select(left, left + b, left != 0 && (a < 0) != (b < 0));
}

// Unsigned, since drivers differ on the remainders of negative numbers.
fn floorDivInt(a: i32, b: i32) -> i32 {
  if (b == 0) { return 0; }
  let top = u32(abs(a));
  let bottom = u32(abs(b));
  return select(i32(top / bottom), -i32((top + bottom - 1) / bottom), (a < 0) != (b < 0));
}

fn powerInt(a: i32, b: i32) -> i32 {
  if (b < 0 && abs(a) != 1) { return 0; }
  var result = 1;
  var factor = a;
  for (var n = u32(abs(b)); n > 0; n >>= 1) {
    if ((n & 1) == 1) { result *= factor; }
    factor *= factor;
  }
  return result;
}

fn timesPowerOfTwo(x: f32, n: i32) -> f32 {
  let first = n >> 1;
  return (x * fromBits(u32(first + 127) << 23)) * fromBits(u32(n - first + 127) << 23);
}

// For |x| up to log(2) / 2.
fn smallExpm1(x: f32) -> f32 { return x * (${series("x", 7, (n) => 1 / factorial(n + 1))}); }

fn exponential(x: f32) -> f32 {
  if (isNan(x)) { return x; }
  if (x > 88.72283) { return infinity(); }
  if (x < -104) { return 0; }
  let n = round(x * ${Math.LOG2E});
  // The first part of log(2) has so few bits that its product is exact.
  let left = fma(-n, ${Math.LN2 - 0.693359375}, fma(-n, 0.693359375, x));
  return timesPowerOfTwo(1 + smallExpm1(left), i32(n));
}

fn expm1(x: f32) -> f32 { return select(exponential(x) - 1, smallExpm1(x), abs(x) < 0.34); }

// For 1 + x between the square roots of 1/2 and 2.
fn smallLog1p(x: f32) -> f32 {
  let s = x / (2 + x);
  let square = s * s;
  return s * (${series("square", 5, (n) => 2 / (2 * n + 1))});
}

// For a positive x: e and log(m), where x is 2^e m and m is near 1.
fn logParts(x: f32) -> vec2f {
  let e = (bitcast<i32>(x) - 0x3f3504f3) >> 23;
  return vec2f(f32(e), smallLog1p(bitcast<f32>(bitcast<i32>(x) - (e << 23)) - 1));
}

fn logarithm(x: f32) -> f32 {
  if (magnitude(x) < 0x800000) { return -infinity(); }
  if (isNan(x) || x < 0) { return nan(); }
  if (isInfinite(x)) { return x; }
  let parts = logParts(x);
  return fma(parts.x, ${Math.LN2}, parts.y);
}

fn log1p(x: f32) -> f32 { return select(logarithm(1 + x), smallLog1p(x), x > -0.29 && x < 0.41); }

fn positivePower(a: f32, b: f32) -> f32 {
  let whole = b * logarithm(a);
  if (!isFinite(whole) || whole > 88.72 || whole < -87) { return exponential(whole); }
  if (b == trunc(b) && abs(b) <= 32) {
    var result = 1.0;
    for (var n = i32(abs(b)); n > 0; n--) { result *= a; }
    return select(result, 1 / result, b < 0);
  }
  // The leading bits of b times the exponent of a are exact, and cancel most of n.
  let parts = logParts(a);
  let leading = fromBits(bitcast<u32>(b) & 0xffffff00);
  let n = round(whole * ${Math.LOG2E});
  let fraction = fma(b - leading, parts.x, fma(leading, parts.x, -n));
  return timesPowerOfTwo(exponential(fma(fraction, ${Math.LN2}, b * parts.y)), i32(n));
}

fn power(a: f32, b: f32) -> f32 {
  if (magnitude(b) == 0 || bitcast<u32>(a) == 0x3f800000) { return 1; }
  if (!ordered(a, b) || (a < 0 && isFinite(a) && b != trunc(b))) { return nan(); }
  var result = 1.0;
  if (abs(a) != 1) { result = positivePower(abs(a), b); }
  let isOdd = b == trunc(b) && 0.5 * b != trunc(0.5 * b);
  return select(result, withSignOf(result, a), isOdd);
}

fn squareRoot(x: f32) -> f32 {
  if (isNan(x) || x < 0) { return nan(); }
  return select(sqrt(x), x, x == 0 || isInfinite(x));
}

fn sigmoid(x: f32) -> f32 {
  let small = exponential(-abs(x));
  return select(1, small, x < 0) / (1 + small);
}

fn hyperbolicTangent(x: f32) -> f32 {
  let grown = expm1(2 * abs(x));
  return withSignOf(select(grown / (grown + 2), 1, !isNan(x) && abs(x) > 10), x);
}

// Taylor's series below 1, and formula 7.1.26 of Abramowitz and Stegun above.
fn erf(x: f32) -> f32 {
  let square = x * x;
  let near = x * (${series("square", 11, (n) => (2 * (-1) ** n) / (Math.sqrt(Math.PI) * factorial(n) * (2 * n + 1)))});
  let t = 1 / (1 + 0.3275911 * abs(x));
  let tail = t * (${series("t", 5, (n) => [0.254829592, -0.284496736, 1.421413741, -1.453152027, 1.061405429][n])});
  return select(withSignOf(1 - tail * exponential(-square), x), near, square < 1);
}

// The 32 bits of 1 / (2 pi) from that place on, where place 32 is the first after the point.
fn turnBits(place: u32) -> u32 {
  var words = array<u32, 7>(0, 0x28be60db, 0x9391054a, 0x7f09d5f4, 0x7d4d3770, 0x36d8a566, 0x4f10e410);
  let shift = place & 31;
  return (words[place >> 5] << shift) | ((words[(place >> 5) + 1] >> 1) >> (31 - shift));
}

// The sine and the cosine. Whole turns are taken off in integers, so that large angles lose nothing.
fn sineAndCosine(x: f32) -> vec2f {
  if (!isFinite(x)) { return vec2f(nan()); }
  var angle = abs(x);
  var quarters = 0u;
  if (angle > 0.78) {
    let mantissa = (magnitude(x) & 0x7fffff) | 0x800000;
    let place = (magnitude(x) >> 23) - 118;
    let lower = turnBits(place + 32);
    let carried = (mantissa >> 16) * (lower >> 16) + (((mantissa >> 16) * (lower & 0xffff)) >> 16);
    let middle = (mantissa & 0xffff) * (lower >> 16);
    let low = (((mantissa >> 16) * (lower & 0xffff)) & 0xffff) + (middle & 0xffff)
      + (((mantissa & 0xffff) * (lower & 0xffff)) >> 16);
    let turns = mantissa * turnBits(place) + carried + (middle >> 16) + (low >> 16);
    quarters = (turns + 0x20000000) >> 30;
    let left = f32(i32(turns - (quarters << 30))) + f32(low & 0xffff) / 65536;
    angle = left * ${(2 * Math.PI) / 2 ** 32};
  }
  let square = angle * angle;
  var pair = vec2f(
    angle * (${series("square", 5, (n) => (-1) ** n / factorial(2 * n + 1))}),
    ${series("square", 6, (n) => (-1) ** n / factorial(2 * n))});
  if ((quarters & 1) == 1) { pair = vec2f(pair.y, -pair.x); }
  if ((quarters & 2) == 2) { pair = -pair; }
  return vec2f(select(pair.x, -pair.x, x < 0), pair.y);
}

// An integer that sorts as the float does, with NaN below all others.
fn sortKey(x: f32) -> i32 {
  return select(select(i32(magnitude(x)), -i32(magnitude(x)), bitcast<i32>(x) < 0), -0x7fffffff, isNan(x));
}
`;

const byName = new Map(
  definitions.split("\n\n").map((text) => [/^fn (\w+)/m.exec(text)?.[1], text] as const),
);

/** Adds the functions that the code calls, and those that they call. */
export function withFunctions(code: string): string {
  const parts = new Set([code]);
  for (const part of parts) {
    for (const [name] of part.matchAll(/\w+(?=\()/g)) parts.add(byName.get(name) ?? code);
  }
  return [...parts].join("\n");
}
