// Random numbers that depend on their position alone. The old graph and the model draw in
// different orders and layouts, and one steps through a loop that the other computes at once.
import type { Draw, Draws } from "../../backend/draws";

/** Whatever its rate, a mask drops this share, so that small tensors show where it acts. */
const droppedShare = 0.25;
/** Spans of their full width would leave nothing of a trial's short sequences. */
const widthShare = 0.25;
const almostOne = 1 - 2 ** -24;

function mixed(value: number): number {
  let bits = Math.imul(value ^ (value >>> 16), 0x7feb352d);
  bits = Math.imul(bits ^ (bits >>> 15), 0x846ca68b);
  return (bits ^ (bits >>> 16)) | 0;
}

/** A sum over the axes and steps, so their order does not matter. An index of 0 adds nothing. */
function positionKeys({ axes, steps = [] }: Draw): Int32Array {
  let keys = Int32Array.of(steps.reduce((sum, step) => sum + mixed(step), 0));
  for (const { kind, size, beamSize = 1 } of axes) {
    // Hypotheses draw alike: one side has them within the batch, the other along a dim or not at all.
    const sign = kind === "batch" ? -1 : 1;
    const own = Int32Array.from({ length: size }, (_, at) =>
      mixed(sign * Math.floor(at / beamSize)),
    );
    const outer = keys;
    keys = new Int32Array(outer.length * size);
    for (let at = 0; at < keys.length; at++) keys[at] = outer[(at / size) | 0] + own[at % size];
  }
  return keys;
}

function sampler({ purpose, distribution }: Draw, seed: number): (key: number) => number {
  const salt = mixed(seed + purpose.charCodeAt(0) + 256 * purpose.charCodeAt(4));
  const uniform = (key: number): number => ((mixed(key ^ salt) >>> 9) + 0.5) / 2 ** 23;
  // The first position always stays, so that no mask drops everything.
  if (purpose === "dropout" || purpose === "zoneout")
    return (key) => (key !== 0 && uniform(key) < droppedShare ? 0 : almostOne);
  if (purpose === "spanWidth") return (key) => uniform(key) * widthShare;
  if (distribution === "uniform") return uniform;
  const normal = (key: number): number =>
    Math.sqrt(-2 * Math.log(uniform(key))) * Math.cos(2 * Math.PI * uniform(~key));
  return distribution === "normal" ? normal : (key) => normal(key) % 2;
}

export function seededDraws(seed: number): Draws {
  return (draw) => {
    const [keys, sample] = [positionKeys(draw), sampler(draw, seed)];
    const numbers = new Float32Array(keys.length);
    for (let at = 0; at < keys.length; at++) numbers[at] = sample(keys[at]);
    return numbers;
  };
}

/** For dropout that acts outside training too. */
export const forwardDraws = seededDraws(2);
