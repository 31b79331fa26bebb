import type { Dim } from "../core/dim";
import type { Initial, Parameter } from "../core/parameter";
import { nextSeed, randomSource } from "../core/random";
import { Glorot, type Recipe } from "../init";
import { makeMatrix } from "../linear/projection";

export interface MatrixOptions {
  readonly weightInit?: Initial;
  /** For the weights on the state; by default `weightInit`. */
  readonly recWeightInit?: Initial;
  /** Draws the weights on input and state with `weightInit` as one matrix, as TensorFlow's cells do. */
  readonly jointInit?: boolean;
}

/** For matrices of these heights that start as the rows of one. */
function inRows(initial: Initial = Glorot(), heights: number[], width: number): Initial[] {
  const { recipe } = initial as { recipe?: Recipe };
  if (typeof initial !== "function" || !recipe) return heights.map(() => initial);
  const sum = (sizes: number[]): number => sizes.reduce((a, b) => a + b, 0);
  const [whole, seed] = [[sum(heights), width], nextSeed()];
  return heights.map((height, index) => {
    const start = sum(heights.slice(0, index)) * width;
    const rows = (): Float32Array =>
      initial(whole, randomSource(seed)).slice(start, start + height * width);
    return Object.assign(rows, { recipe: { ...recipe, whole } });
  });
}

/** A cell's matrices on its input and on its state. */
export function makeMatrices(
  inDim: Dim,
  stateDim: Dim,
  gatesDim: Dim,
  { weightInit, recWeightInit = weightInit, jointInit }: MatrixOptions,
): [Parameter, Parameter] {
  const [onInput, onState] = jointInit
    ? inRows(weightInit, [inDim.size, stateDim.size], gatesDim.size)
    : [weightInit, recWeightInit];
  return [makeMatrix(inDim, gatesDim, onInput), makeMatrix(stateDim, gatesDim, onState)];
}
