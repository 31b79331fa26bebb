// Comparisons, logic and integer arithmetic, an entry at a time. Masks over pairs of frames are large.
import type { DType, PrimitiveBinary } from "../primitives";
import { type Code, countDown, int, type Routine } from "./assembler";

const loadFloat = (address: Code): Code => [address, 0x2a, 0, 0];
const storeByte = (address: Code, value: Code): Code => [address, value, 0x3a, 0, 0];

/** Applies the instruction with that opcode to `count` pairs. Steps are in bytes. */
const pairwise =
  (load: (address: Code) => Code, opcode: number, resultBytes: 1 | 4): Routine =>
  (_, a, aStep, b, bStep, target, count) => [
    countDown(
      count,
      1,
      (resultBytes === 1 ? storeByte : int.store)(target.value, [
        load(a.value),
        load(b.value),
        opcode,
      ]),
      [a.advance(aStep), b.advance(bStep), target.advance(resultBytes)],
    ),
  ];

/** By the operands' dtype and the operation. */
export const scalarRoutines = {
  "float32 equal": pairwise(loadFloat, 0x5b, 1),
  "float32 notEqual": pairwise(loadFloat, 0x5c, 1),
  "float32 less": pairwise(loadFloat, 0x5d, 1),
  "float32 greater": pairwise(loadFloat, 0x5e, 1),
  "float32 lessEqual": pairwise(loadFloat, 0x5f, 1),
  "float32 greaterEqual": pairwise(loadFloat, 0x60, 1),
  "int32 equal": pairwise(int.load, 0x46, 1),
  "int32 notEqual": pairwise(int.load, 0x47, 1),
  "int32 less": pairwise(int.load, 0x48, 1),
  "int32 greater": pairwise(int.load, 0x4a, 1),
  "int32 lessEqual": pairwise(int.load, 0x4c, 1),
  "int32 greaterEqual": pairwise(int.load, 0x4e, 1),
  "int32 add": pairwise(int.load, 0x6a, 4),
  "int32 sub": pairwise(int.load, 0x6b, 4),
  "int32 mul": pairwise(int.load, 0x6c, 4),
  "bool and": pairwise(int.loadByte, 0x71, 1),
  "bool or": pairwise(int.loadByte, 0x72, 1),
} satisfies Partial<Record<`${DType} ${PrimitiveBinary}`, Routine>>;
