// Whether both sides draw as many masks and as much noise. Their numbers depend on position
// alone, so only the count shows whether two layers share a mask.
import type { Draw } from "../../backend/draws";
import { quote } from "../../support/problems";
import { describeAxes } from "./arrays";
import { formatNumber, mismatch, toCheck } from "./checks";
import type { Check, Pairing } from "./checks";

function kindOf({ purpose, distribution, settings }: Draw): string {
  const [first, most, width] = settings.map(formatNumber);
  if (purpose === "noise") return `${distribution} noise`;
  if (purpose === "dropout" || purpose === "zoneout") return `a mask for ${purpose} ${first}`;
  return `${first} to ${most} spans of width up to ${width}`;
}

/** A layer of a loop may run once for all steps, so only the axes of one step can be compared. */
function likeness({ axes }: Draw): string {
  const sizes = axes.flatMap(({ kind, size }) => (kind === "static" && size > 1 ? size : []));
  return `${axes.some(({ kind }) => kind === "batch")} ${sizes.sort()}`;
}

function counted(draws: readonly Draw[]): Draw[] {
  return draws.filter(({ purpose }) => purpose !== "spanCount" && purpose !== "spanWidth");
}

/** Takes the draws with equal keys out of both sets. */
function takePairs(own: Set<Draw>, others: Set<Draw>, keyOf: (draw: Draw) => string): Draw[][] {
  const waiting = new Map<string, Draw[]>();
  for (const draw of others) waiting.set(keyOf(draw), [...(waiting.get(keyOf(draw)) ?? []), draw]);
  return [...own].flatMap((draw) => {
    const twin = waiting.get(keyOf(draw))?.shift();
    return twin && own.delete(draw) && others.delete(twin) ? [[draw, twin]] : [];
  });
}

export interface DrawComparison {
  readonly expected: readonly Draw[];
  readonly actual: readonly Draw[];
  /** The model may draw one more mask for each of these. */
  readonly idleRates: readonly number[];
  /** Unlike axes may be two layouts of one mask. They are a fault only if the results differ. */
  readonly resultsDiffer: () => boolean;
}

/** Pairs each draw of the old graph with one of the model, of the same kind and rate. */
export function drawChecks(
  { expected, actual, idleRates, resultsDiffer }: DrawComparison,
  sides: Pairing,
): Check[] {
  const [own, unpaired] = [new Set(counted(expected)), new Set(counted(actual))];
  const alike = takePairs(own, unpaired, (draw) => `${kindOf(draw)} ${likeness(draw)}`);
  const unlike = takePairs(own, unpaired, kindOf);
  for (const rate of idleRates) {
    const idle = [...unpaired].find(({ settings }) => String(settings) === String(rate));
    if (idle) unpaired.delete(idle);
  }
  const areAxesAtFault = unlike.length > 0 && resultsDiffer();
  const show = (draw: Draw): string => `${kindOf(draw)} over ${describeAxes(draw.axes)}`;
  const check = (name: string, fault?: string): Check => {
    const deviation = fault ? mismatch(() => fault) : { error: 0, count: 1, describe: () => "" };
    return toCheck("setting", name, deviation, sides);
  };
  const nameOf = ({ owner, purpose }: Draw): string => owner ?? purpose;
  return [
    ...alike.map(([draw]) => check(nameOf(draw))),
    ...[...own].map((draw) =>
      check(
        nameOf(draw),
        `the old graph draws ${show(draw)} here, and the model has none left like it`,
      ),
    ),
    ...[...unpaired].map((draw) => {
      const where = draw.owner ? ` in ${quote(draw.owner)}` : "";
      const hint =
        draw.purpose === "dropout" ? "; layers with one source and rate share a mask" : "";
      return check(
        draw.purpose,
        `the model draws ${show(draw)}${where}, and the old graph has none left like it${hint}`,
      );
    }),
    ...unlike.map(([draw, twin]) => {
      const fault = `the old graph draws ${show(draw)} here, and the model one over ${describeAxes(twin.axes)}`;
      return check(nameOf(draw), areAxesAtFault ? fault : undefined);
    }),
  ];
}
