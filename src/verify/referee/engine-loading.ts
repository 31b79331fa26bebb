// The weights that RETURNN's own engine loads, against those that both sides were given.
import type { Net } from "../../legacy/net";
import type { LoadedWeights, Origin } from "../../loading";
import { configForEngine } from "../../loading/for-engine";
import { asFloats } from "../checks/arrays";
import { both, type Check, type Deviation, type Pairing, toCheck } from "../checks/checks";
import type { NetOptions } from "./encode";
import { type Referee, RefusedError } from "./referee";

const sides: Pairing = { expected: "RETURNN", actual: "old graph", tolerance: 0 };

/** Loading only copies values, so they must be the same. Those that each side drew are passed over. */
function deviation(
  expected: Float32Array,
  actual: Float32Array,
  { file, fixed }: Origin,
): Deviation {
  const isFixed = fixed?.();
  const at = expected.findIndex((value, i) => !Object.is(value, actual[i]) && isFixed?.[i] !== 0);
  const place = `value ${at} of what is loaded${file ? `, here from ${file}` : ""}`;
  const describe: Deviation["describe"] = (names) => both(place, expected[at], actual[at])(names);
  return { error: at < 0 ? 0 : Infinity, count: expected.length, describe };
}

export async function loadingChecks(
  referee: Referee,
  net: Net,
  options: NetOptions,
  loaded: LoadedWeights,
): Promise<Check[]> {
  const config = configForEngine(net, loaded.plan);
  const open = new Set(net.variables.keys());
  const checks: Check[] = [];
  let refusal: RefusedError | undefined;
  // Some variables exist only in a search, and others only in scoring.
  const hasSearch = net.search || net.searchOutputs.size > 0;
  for (const search of hasSearch ? [true, false] : [false]) {
    if (open.size === 0) break;
    try {
      for (const name of await referee.load(config, options, search)) {
        if (!open.delete(name)) continue;
        const expected = await referee.loadedValues(name);
        const actual = asFloats(loaded.read(name).values);
        // Another shape is a difference of its own.
        if (expected.length !== actual.length) continue;
        const origin = loaded.origins.get(name) ?? {};
        checks.push(toCheck("variable", name, deviation(expected, actual, origin), sides));
      }
    } catch (error) {
      if (!(error instanceof RefusedError)) throw error;
      refusal = error;
    }
  }
  if (refusal && open.size > 0) throw refusal;
  return checks;
}
