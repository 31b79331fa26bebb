import * as nn from "../../nn";
import { mapState, tensorsByPath } from "../../nn/core/state";
import type { Recorder } from "./recorder";
import { Refusal } from "./refusal";

/** Runs both branches. A result has the dims of the branch that gives more. */
export function recordCond(
  recorder: Recorder,
  test: nn.Tensor,
  computations: (() => unknown)[],
): unknown {
  const condition = nn.cast(test, "bool");
  const runs = computations.map((compute) => recorder.region("branch", compute as () => nn.State));
  const branches = runs.map(([result, body]) => ({ body, results: tensorsByPath(result) }));
  const [one, other] = branches.map(({ results }) => results);
  const widest = (path: string): nn.Tensor | undefined =>
    [one.get(path), other.get(path)].find((x, at, both) => {
      const partner = both[1 - at];
      return x && partner?.dtype === x.dtype && partner.dims.every((dim) => x.has(dim));
    });
  if (one.size !== other.size || ![...one.keys()].every(widest)) {
    throw new Refusal("a Cond whose branches give tensors of different dims or dtypes");
  }
  const result = mapState(runs[0][0], (x, path) => recorder.copy(widest(path) ?? x));
  recorder.add({ kind: "cond", condition, branches, results: tensorsByPath(result) });
  return result;
}
