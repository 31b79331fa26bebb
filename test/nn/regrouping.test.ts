import fc from "fast-check";
import * as nn from "../../src/nn";
import { batchDim, batches, expectClose, features, quick, timeDim, unpadded } from "./support";

beforeAll(() => nn.ready());

const axis = timeDim;
const smallCount = fc.integer({ min: 1, max: 4 });
const countRows = fc.array(fc.array(fc.nat(3), { minLength: 1, maxLength: 6 }), {
  minLength: 1,
  maxLength: 3,
});

/** Its padding holds 2, which would show in a result. */
function integers(rows: number[][]): nn.Tensor {
  const lengths = rows.map((row) => row.length);
  const filled = rows.map((row) => [...row, ...Array(Math.max(...lengths) - row.length).fill(2)]);
  return nn.tensor(filled, [batchDim, axis], { lengths, dtype: "int32" });
}

test("repeat gives each frame as often as it asks", () => {
  const property = fc.property(countRows, (rows) => {
    const x = integers(rows);
    const [y, outDim] = nn.repeat(x, { axis, repetitions: x });
    const expected = rows.map((row) => row.flatMap((count) => Array(count).fill(count)));
    expect(unpadded(y, outDim)).toEqual(expected);
  });
  fc.assert(property, quick);
});

test("keepFrames filters each sequence", () => {
  const property = fc.property(countRows, (rows) => {
    const x = integers(rows);
    const [y, outDim] = nn.keepFrames(x, { axis, mask: x.gt(1) });
    expect(unpadded(y, outDim)).toEqual(rows.map((row) => row.filter((value) => value > 1)));
  });
  fc.assert(property, quick);
});

test("searchSorted counts the smaller values of each sequence", () => {
  const property = fc.property(countRows, fc.nat(4), (rows, value) => {
    const sorted = integers(rows.map((row) => row.toSorted()));
    const values = nn.constant(value, [], { dtype: "int32" });
    const places = (side: "left" | "right") =>
      nn.searchSorted(sorted, { axis, values, side }).toArray([batchDim]);
    expect(places("left")).toEqual(rows.map((row) => row.filter((own) => own < value).length));
    expect(places("right")).toEqual(rows.map((row) => row.filter((own) => own <= value).length));
  });
  fc.assert(property, quick);
});

test("pack drops the padding, and unpack undoes it", () => {
  const property = fc.property(batches, fc.boolean(), (lengths, isBatchMajor) => {
    const x = features(lengths, { padding: 9 });
    const dims = isBatchMajor ? [batchDim, axis] : [axis, batchDim];
    const [packed, packedDim] = nn.pack(x, { dims });
    expect(packed.size(packedDim)).toBe(lengths.reduce((sum, length) => sum + length));
    const back = nn.unpack(packed, { axis: packedDim, dims });
    expect(unpadded(back, axis)).toEqual(unpadded(x, axis));
  });
  fc.assert(property, quick);
});

test("unchunk undoes chunk, however the chunks overlap", () => {
  const property = fc.property(batches, smallCount, fc.nat(3), (lengths, step, overlap) => {
    const x = features(lengths, { padding: 9 });
    const [chunks, chunkTime, chunksDim] = nn.chunk(x, { axis, size: step + overlap, step });
    const back = nn.unchunk(chunks, { axis: chunkTime, chunksDim, step, outDim: axis });
    expectClose(unpadded(back, axis), unpadded(x, axis));
  });
  fc.assert(property, quick);
});

test("the mean of folded windows is the sequence", () => {
  const property = fc.property(batches, smallCount, (lengths, size) => {
    const x = features(lengths, { padding: 9 });
    const [windows, windowDim] = nn.window(x, { axis, size });
    const [back, outDim] = nn.fold(windows, { axis, windowDim, mode: "mean" });
    expectClose(unpadded(back, outDim), unpadded(x, axis));
  });
  fc.assert(property, quick);
});

test("lengths that cannot be are refused", () => {
  const x = integers([[1, 2]]);
  expect(() => nn.withLengths(x, { axis, lengths: nn.length(axis).add(1) })).toThrow(/above the 2/);
  expect(() => nn.repeat(x, { axis, repetitions: x.neg() })).toThrow(/negative/);
  expect(() => nn.rangeFromLength(nn.constant(1.5))).toThrow(/whole numbers/);
});
