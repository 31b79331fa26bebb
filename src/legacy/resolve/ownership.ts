// Which layers decide a variable's `trainable` and `L2`, where several have a say.
import { flagSetting } from "../../read/config-keys";
import type { NetConfig } from "../../read/values";
import type { Problem } from "../../support/problems";
import type { Claim, Frame, Layer } from "../graph/frame";
import type { Variable } from "../graph/variable";
import type { LayerBuilder } from "./builder";

/** A layer owns the variables within its scope, and none that it borrows with `reuse_params`. */
export function claimOf(builder: LayerBuilder, layer: Layer): Claim {
  const { scope, options, parameterScope, trained } = builder;
  const isOwn = ({ name }: Variable): boolean => name.startsWith(parameterScope);
  // RETURNN asks a masked computation only for the L2 of its unit.
  const l2 = scope.countsL2 === "none" || layer.className === "masked_computation" ? 0 : options.L2;
  const holdsLayers = ["rec", "subnetwork", "cond"].includes(layer.className);
  const candidates = !l2 ? [] : holdsLayers ? visibleIn(scope.frame) : [...trained.keys()];
  return {
    layer,
    l2,
    penalised: [...new Set(candidates)].filter(isOwn),
    trained: new Map([...trained].filter(([variable]) => isOwn(variable))),
  };
}

function visibleIn(frame: Frame | undefined): Variable[] {
  return frame ? [...frame.variables.values(), ...visibleIn(frame.parent)] : [];
}

/** The L2 of all owners adds up. The owner that RETURNN builds first says whether it is trained. */
export function settleOwnership(
  { claims: all, layers }: Frame,
  { settings }: NetConfig,
): Problem[] {
  // A layer that was built again, as for its initial output, counts once.
  const claims = new Map(
    all.map((claim) => [`${claim.layer.className} ${claim.layer.path}`, claim]),
  );
  const isDisputed = all.some(({ trained }) =>
    [...trained].some(([variable, trains]) => variable.trainable !== trains),
  );
  if (isDisputed) {
    const order = buildOrder(layers);
    const rank = ({ layer }: Claim): number => order.get(layer.path) ?? order.size;
    for (const { trained } of all.toSorted((left, right) => rank(right) - rank(left))) {
      for (const [variable, trains] of trained) variable.trainable = trains;
    }
  }

  const notices = freezeStrays(all);

  const penalising = [...claims.values()].filter(({ penalised }) => penalised.length > 0);
  if (!flagSetting(settings, "decouple_constraints")) {
    for (const { l2, penalised } of penalising) for (const variable of penalised) variable.l2 += l2;
    return notices;
  }
  if (penalising.length === 0) return notices;
  return [
    ...notices,
    {
      position: settings.positionOf("decouple_constraints"),
      message: "with decouple_constraints, L2 is no part of the objective, so the model has none",
      hint: "RETURNN's updater applies it as weight decay. Set that in your optimiser.",
    },
  ];
}

/**
 * RETURNN's updater learns of a unit's variables from the rec layer, or from the subnetwork that is
 * a branch of a cond. These list the variables in their own scope.
 */
function freezeStrays(claims: readonly Claim[]): Problem[] {
  const layers = claims.map(({ layer }) => layer);
  const conds = new Set(layers.filter((one) => one.className === "cond").map(({ path }) => path));
  const holders = layers.filter(
    ({ className, path }) => className === "rec" || (className === "subnetwork" && conds.has(path)),
  );
  const isInUnit = ({ layer }: Claim): boolean =>
    holders.some(({ path }) => layer.path.startsWith(`${path}/`));
  const ownedOutside = new Set(
    claims.filter((claim) => !isInUnit(claim)).flatMap(({ trained }) => [...trained.keys()]),
  );
  const isListed = (variable: Variable): boolean =>
    ownedOutside.has(variable) ||
    holders.some(
      ({ parameterScope: scope }) => scope !== undefined && variable.name.startsWith(scope),
    );
  return claims.flatMap(({ layer, trained }) => {
    const strays = [...trained.keys()].filter(
      (variable) => variable.trainable && !isListed(variable),
    );
    for (const variable of strays) variable.trainable = false;
    if (strays.length === 0) return [];
    return {
      position: layer.position,
      layer: layer.path,
      message:
        "RETURNN does not train its variables, as they lie outside the name scope of the rec or cond layer",
      hint: "The model keeps them frozen. To train them, set `trainable` on its parameters.",
    };
  });
}

/** RETURNN goes through the required layers by name, and builds each after those that it reads. */
function buildOrder(layers: readonly Layer[]): Map<string, number> {
  const order = new Map<string, number>();
  const entered = new Set<Layer>();
  const byName = (left: Layer, right: Layer): number => (left.path < right.path ? 1 : -1);
  const stack = layers.filter(({ isRequired }) => isRequired).sort(byName);
  for (let top = stack.at(-1); top; top = stack.at(-1)) {
    const waiting = entered.has(top) ? [] : top.dependencies.filter((one) => !entered.has(one));
    entered.add(top);
    stack.push(...waiting.reverse());
    if (waiting.length > 0) continue;
    if (!order.has(top.path)) order.set(top.path, order.size);
    stack.pop();
  }
  return order;
}
