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

/** Pairs each draw of the old graph with one of the model, of the same kind and rate. The model may draw one more for each of `idleRates`. */
export function drawChecks(
  expected: readonly Draw[],
  actual: readonly Draw[],
  idleRates: readonly number[],
  sides: Pairing,
): Check[] {
  const [own, unpaired] = [new Set(counted(expected)), new Set(counted(actual))];
  const checks: Check[] = [];
  // Those with like axes go first, so that what is left over is put at the right layer.
  for (const keyOf of [(draw: Draw): string => `${kindOf(draw)} ${likeness(draw)}`, kindOf]) {
    const waiting = new Map<string, Draw[]>();
    for (const draw of unpaired)
      waiting.set(keyOf(draw), [...(waiting.get(keyOf(draw)) ?? []), draw]);
    for (const draw of own) {
      const twin = waiting.get(keyOf(draw))?.shift();
      if (!twin) continue;
      own.delete(draw);
      unpaired.delete(twin);
      const paired = { error: 0, count: 1, describe: () => kindOf(draw) };
      checks.push(toCheck("setting", draw.owner ?? draw.purpose, paired, sides));
    }
  }
  for (const rate of idleRates) {
    const idle = [...unpaired].find(
      ({ settings }) => settings.length === 1 && settings[0] === rate,
    );
    if (idle) unpaired.delete(idle);
  }
  const show = (draw: Draw): string => `${kindOf(draw)} over ${describeAxes(draw.axes)}`;
  for (const draw of own) {
    const message = `the old graph draws ${show(draw)} here, and the model has none left like it`;
    checks.push(
      toCheck(
        "setting",
        draw.owner ?? draw.purpose,
        mismatch(() => message),
        sides,
      ),
    );
  }
  for (const draw of unpaired) {
    const where = draw.owner ? ` in ${quote(draw.owner)}` : "";
    const hint = draw.purpose === "dropout" ? "; layers with one source and rate share a mask" : "";
    const message = `the model draws ${show(draw)}${where}, and the old graph has none left like it${hint}`;
    checks.push(
      toCheck(
        "setting",
        draw.purpose,
        mismatch(() => message),
        sides,
      ),
    );
  }
  return checks;
}
