import type { Draw, Draws } from "../../backend/draws";

/**
 * Notes each draw once: that of a loop in its first step, as the other side may draw for all
 * steps together. Those for weights are left out, since one variable may be several parameters.
 */
export function recording(draws: Draws, drawn: Draw[]): Draws {
  return (draw) => {
    if (!draw.weight && !draw.steps?.some((step) => step > 0)) drawn.push(draw);
    return draws(draw);
  };
}
