import type { Draw, DrawAxis, Draws } from "../../backend/draws";

/**
 * Notes each draw once: that of a loop in its first step, as the other side may draw for all
 * steps together. Those for weights are left out, since one variable may be several parameters.
 */
export function recording(draws: Draws, drawn: Draw[]): Draws {
  const lasting = new Set<string>();
  return (draw) => {
    // One mask for all steps is asked for again whenever the history that it covers has grown.
    const isLater = draw.steps?.some((step) => step > 0) ?? lasting.has(keyOf(draw, -1));
    if (!draw.steps && draw.axes.some(isDynamic)) lasting.add(keyOf(draw, 0));
    if (!draw.weight && !isLater) drawn.push(draw);
    return draws(draw);
  };
}

const isDynamic = ({ kind }: DrawAxis): boolean => kind === "dynamic";

function keyOf({ owner, purpose, settings, axes }: Draw, moreFrames: number): string {
  const sizes = axes.map((axis) => [axis.name, axis.size + (isDynamic(axis) ? moreFrames : 0)]);
  return JSON.stringify([owner, purpose, settings, sizes]);
}
