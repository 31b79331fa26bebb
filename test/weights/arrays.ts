import fc from "fast-check";
import { writeCheckpoint } from "../../src/weights/checkpoint-writer";
import { elementCount, zeros } from "../../src/weights/host-array";

/** `first`, `first + 1` … in row-major order. */
export function counting(shape, first = 0, dtype = "float32") {
  const array = zeros(dtype, shape);
  for (let i = 0; i < elementCount(shape); i++)
    array.values[i] = dtype === "bool" ? (first + i) % 2 : first + i;
  return array;
}

export const plain = ({ dtype, shape, values }) => ({
  dtype,
  shape: [...shape],
  values: [...values],
});
export const lazily = (arrays) =>
  [...arrays].map(([name, array]) => ({ name, ...array, read: () => array }));
export const save = (prefix, arrays) => writeCheckpoint(prefix, lazily(Object.entries(arrays)));

export const namedArrays = fc
  .uniqueArray(
    fc.tuple(
      fc.oneof(fc.string({ minLength: 1 }), fc.constantFrom("__proto__", "größe/W", "a b/c:0")),
      fc.array(fc.nat(3), { maxLength: 4 }),
      fc.nat(99),
      fc.constantFrom("float32", "int32", "bool"),
    ),
    { selector: ([name]) => name, maxLength: 5 },
  )
  .map((rows) => new Map(rows.map(([name, ...rest]) => [name, counting(...rest)])));
