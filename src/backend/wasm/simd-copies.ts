// The inner loops that move values of four bytes. Addresses, steps and strides are in bytes.
import { call, choose, type Code, countDown, int, type Routine, vector } from "./assembler";

/** Writes `rows` runs of `count` values. In the source they lie `step` apart. */
const copy: Routine = (declare, source, step, target, count, rows, sourceStride, targetStride) => {
  const [from, to, remaining] = [declare("int"), declare("int"), declare("int")];
  const byFours = (load: (address: Code) => Code, by: number): Code =>
    countDown(
      remaining,
      4,
      vector.store(to.value, load(from.value)),
      from.advance(by),
      to.advance(16),
    );
  return [
    countDown(
      rows,
      1,
      [from.set(source.value), to.set(target.value), remaining.set(count.value)],
      choose(
        step.value,
        choose(int.equal(step.value, int.of(4)), byFours(vector.load, 16)),
        byFours(vector.loadToAllLanes, 0),
      ),
      countDown(
        remaining,
        1,
        int.store(to.value, int.load(from.value)),
        from.advance(step),
        to.advance(4),
      ),
      [source.advance(sourceStride), target.advance(targetStride)],
    ),
  ];
};

/** Writes `count` values: from `a` where a flag, which is one byte, is set, and else from `b`. */
const select: Routine = (_, flags, flagStep, a, aStep, b, bStep, target, count) => {
  const chosen = (ifSet: Code, ifClear: Code): Code =>
    int.select(ifSet, ifClear, int.loadByte(flags.value));
  return [
    choose(
      flagStep.value,
      countDown(count, 1, int.store(target.value, chosen(int.load(a.value), int.load(b.value))), [
        flags.advance(flagStep),
        a.advance(aStep),
        b.advance(bStep),
        target.advance(4),
      ]),
      call(
        copy,
        chosen(a.value, b.value),
        chosen(aStep.value, bStep.value),
        target,
        count,
        1,
        0,
        0,
      ),
    ),
  ];
};

export const copyRoutines = { copy, select };
