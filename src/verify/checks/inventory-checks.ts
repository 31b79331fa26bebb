// That the net as this tool reads it, and as RETURNN builds it, have the same parts.
import type { Net } from "../../legacy/net";
import { Dict } from "../../read/values";
import type { Inventory } from "../referee/recording";
import { both, type Check, mismatch, missing, type Pairing, surplus, toCheck } from "./checks";

function lacking(names: readonly string[], among: readonly string[]): string[] {
  const known = new Set(among);
  return names.filter((name) => !known.has(name));
}

export function isOnlyOnSearch(net: Net, path: string): boolean {
  const dict = net.config.network.get(path.split("/")[0]);
  return dict instanceof Dict && Boolean(dict.get("only_on_search"));
}

/** RETURNN does not list the layers inside these. */
function isHidden(net: Net, path: string, built: readonly string[]): boolean {
  return net.layers.some(
    (outer) =>
      ["masked_computation", "cond"].includes(outer.className) &&
      path.startsWith(`${outer.path}/`) &&
      built.includes(outer.path),
  );
}

/** A check for each output, loss and trainable variable that only one side has. */
export function inventoryChecks(
  net: Net,
  theirs: Inventory,
  expected: Pairing["expected"],
): Check[] {
  const sides: Pairing = { expected, actual: "old graph", tolerance: 0 };
  const outputs = net.outputs.map(({ path }) => path);
  const losses = net.losses.map(({ name }) => name);
  const trainsOtherwise = (trainable: boolean, names: readonly string[]): Check[] =>
    names
      .filter((name) => net.variables.get(name)?.trainable === !trainable)
      .map((name) =>
        toCheck("setting", name, mismatch(both("trainable", trainable, !trainable)), sides),
      );
  return [
    ...lacking(theirs.outputs, [...outputs, ...net.searchOutputs.keys()]).map((path) =>
      toCheck("output", path, missing, sides),
    ),
    ...lacking(outputs, theirs.layers)
      .filter((path) => !isHidden(net, path, theirs.layers))
      .filter((path) => theirs.withSearch || !isOnlyOnSearch(net, path))
      .map((path) => toCheck("output", path, surplus, sides)),
    ...lacking(theirs.losses, losses).map((name) => toCheck("loss", name, missing, sides)),
    ...lacking(losses, theirs.losses).map((name) => toCheck("loss", name, surplus, sides)),
    ...trainsOtherwise(true, theirs.trainable),
    ...trainsOtherwise(false, theirs.frozen),
  ];
}
