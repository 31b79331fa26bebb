// The trial of a net that keeps state: a batch that follows two others.
import type { Net } from "../../legacy/net";
import { keepers, keepingOf } from "../../legacy/run/kept-state";
import type { Trial } from "./trial";
import { withSignal } from "./variations";

function unpadded(inputs: Trial["inputs"]): Trial["inputs"] {
  return new Map(
    [...inputs].map(([key, { values, axes }]) => {
      const full = axes.map((axis) =>
        axis.lengths ? { ...axis, lengths: axis.lengths.map(() => axis.size) } : axis,
      );
      return [key, { values, axes: full }];
    }),
  );
}

/** With two earlier batches, a state that was itself made from a state is checked too. */
export function streamTrial(net: Net, { inputs, weights }: Trial): Trial | undefined {
  const kept = keepers(net).flatMap((node) => keepingOf(node)?.parts ?? []);
  if (kept.length === 0) return undefined;
  // RETURNN's attention remembers padded frames, whose values mean nothing.
  const piece = kept.includes("memory") ? unpadded(inputs) : inputs;
  const earlier = [2, 0.5].map((gain) => withSignal(net, piece, (value) => value * gain));
  return { name: "after two batches", inputs, weights, earlier };
}
