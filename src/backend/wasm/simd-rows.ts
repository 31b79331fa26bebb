// The inner loops that look along `rows` rows of `count` floats, which follow each other.
import {
  call,
  type Code,
  countDown,
  doubles,
  type Routine,
  threadScratch,
  upTo,
  vector,
} from "./assembler";
import { binaryRoutines, unaryRoutines } from "./simd-elementwise";

/** The sums are kept in doubles. */
const rowSums: Routine = (declare, source, target, count, rows) => {
  const remaining = declare("int");
  const sums = upTo(4).map(() => declare("vector"));
  const [first] = sums;
  const addTo = (index: number, floats: Code): Code =>
    sums[index].set(doubles.add(sums[index].value, doubles.ofFirstFloats(floats)));
  return [
    countDown(
      rows,
      1,
      sums.map((sum) => sum.set(vector.of(0))),
      remaining.set(count.value),
      countDown(
        remaining,
        8,
        upTo(4).map((index) => addTo(index, vector.loadTwo(source.value, 8 * index))),
        source.advance(32),
      ),
      countDown(remaining, 1, addTo(0, vector.loadOne(source.value)), source.advance(4)),
      sums.slice(1).map((sum) => first.set(doubles.add(first.value, sum.value))),
      first.set(doubles.add(first.value, vector.shuffle(first.value, first.value, [2, 3, 0, 1]))),
      vector.storeFirstLane(target.value, doubles.toFirstFloats(first.value)),
      target.advance(4),
    ),
  ];
};

const rowMaxima: Routine = (declare, source, target, count, rows) => {
  const remaining = declare("int");
  const maxima = upTo(4).map(() => declare("vector"));
  const [first] = maxima;
  const raise = (index: number, floats: Code): Code =>
    maxima[index].set(vector.max(maxima[index].value, floats));
  return [
    countDown(
      rows,
      1,
      maxima.map((maximum) => maximum.set(vector.of(-Infinity))),
      remaining.set(count.value),
      countDown(
        remaining,
        16,
        upTo(4).map((index) => raise(index, vector.load(source.value, 16 * index))),
        source.advance(64),
      ),
      countDown(remaining, 1, raise(0, vector.loadToAllLanes(source.value)), source.advance(4)),
      maxima.slice(1).map((maximum) => raise(0, maximum.value)),
      raise(0, vector.shuffle(first.value, first.value, [2, 3, 0, 1])),
      raise(0, vector.shuffle(first.value, first.value, [1, 0, 3, 2])),
      vector.storeFirstLane(target.value, first.value),
      target.advance(4),
    ),
  ];
};

const softmax: Routine = (_, source, target, count, rows) => [
  countDown(
    rows,
    1,
    call(rowMaxima, source, threadScratch, count, 1),
    call(binaryRoutines.sub, source, 4, threadScratch, 0, target, count, 1, 0, 0),
    call(unaryRoutines.exp, target, target, count),
    call(rowSums, target, threadScratch, count, 1),
    call(binaryRoutines.div, target, 4, threadScratch, 0, target, count, 1, 0, 0),
    [source.advance(count, 4), target.advance(count, 4)],
  ),
];

export const rowRoutines = { rowSums, rowMaxima, softmax };
