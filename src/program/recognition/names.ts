/** Generated dicts keep the tree of modules that their author wrote: as subnetworks. */
import { append } from "../collections";
import type {
  Assignment,
  Expression,
  FlatProgram,
  LayerGroup,
  Member,
  Statement,
  Variable,
} from "../program";
import { type Revise, revising } from "../revise";
import {
  calledName,
  countUses,
  isKindOf,
  operationOf,
  mapBodies,
  everyStatement,
  receiverOf,
  targets,
  uses,
  variableOf,
} from "../walk";
import { commonWords, isNumber, lastWords, parentPath, withListName } from "../words";

const ancestorsOf = (path: string): string[] =>
  parentPath(path) ? [parentPath(path), ...ancestorsOf(parentPath(path))] : [];
const isWithin = (path: string, scope: string): boolean => path.startsWith(`${scope}/`);

/** The innermost scope around all the steps, as the start of a path. */
function scopeOf(steps: readonly Assignment[]): string {
  const layers = steps.map(({ layer }) => layer ?? "");
  const scope = ancestorsOf(layers[0]).find((each) => layers.every((one) => isWithin(one, each)));
  return scope ? `${scope}/` : "";
}

/** The layer that gives the steps' result, or the subnetwork beside the others that holds it. */
export function lastLayer(steps: readonly Assignment[]): string {
  const scope = scopeOf(steps);
  return scope + (steps[0].layer ?? "").slice(scope.length).split("/")[0];
}

/** A path beside the steps: what the names of the module's parts share, or else what it is. */
export function moduleName(
  steps: readonly Assignment[],
  parts: readonly Member[],
  value: Expression,
): string {
  const names = [
    ...parts.map(({ variable }) => variable.hint),
    ...(parts[1] ? [] : [lastLayer(steps)]),
  ];
  const shared = commonWords(names.map(lastWords));
  if (shared.some((word) => !isNumber(word))) return scopeOf(steps) + shared.join("_");
  const isAttention = isKindOf(calledName(value), "SelfAttention");
  return isAttention ? `${scopeOf(steps)}attention` : lastLayer(steps);
}

/**
 * A subnetwork that is one call of a module that was put together from `variable` layers gives that
 * module its name. The subnetworks around such modules become the classes.
 */
export function nameAfterSubnetworks<Source>(flat: FlatProgram<Source>): FlatProgram<Source> {
  return flat.assembled.length > 0 ? revising(flat, renamed) : flat;
}

function renamed<Source>(flat: FlatProgram<Source>, revise: Revise): FlatProgram<Source> {
  const statements = everyStatement(flat.body);
  const contents = new Map<string, Statement[]>();
  for (const each of statements)
    for (const scope of ancestorsOf(each.layer ?? "")) append(contents, scope, each);

  const assembled = new Set<Variable | undefined>(flat.assembled);
  const paths = new Map<Variable, string>();
  const layers = new Map<Statement, string>();
  for (const call of statements) {
    const module = variableOf(receiverOf(call));
    if (!module || !assembled.has(module) || call.layer === undefined) continue;
    const isOnlyModule = (scope: string): boolean =>
      contents.get(scope)!.every((each) => each === call || each.layer === call.layer);
    const own = ancestorsOf(call.layer).findLast(isOnlyModule);
    const layer = own ?? call.layer;
    for (const each of own ? contents.get(own)! : [call]) layers.set(each, layer);
    const hint = own ? withListName(own) : module.hint;
    if (!paths.has(module)) revise(module, { hint });
    paths.set(module, paths.get(module) ?? layer);
    for (const made of [...targets(call), ...uses(call)])
      if (made.type === "state" || made === targets(call)[0]) revise(made, { hint });
  }

  const groups = withAuthoredGroups(flat.groups, [...layers.values()], contents);
  const useCounts = countUses([...flat.body, flat.result]);
  const classes = groups.filter(({ isAuthored, kind }) => isAuthored && kind === "subnetwork");
  for (const { path } of classes.sort((one, other) => other.path.length - one.path.length))
    nameValues(path, contents.get(path)!, useCounts, revise);

  const update = (body: readonly Statement[]): Statement[] =>
    body.map((each) => ({ ...mapBodies(each, update), layer: layers.get(each) ?? each.layer }));
  return {
    ...flat,
    members: flat.members.map((each) => ({
      ...each,
      layer: paths.get(each.variable) ?? each.layer,
    })),
    body: update(flat.body),
    groups,
  };
}

/** A module's result is known by the module's name, and its residual sums need none. */
function nameValues(
  path: string,
  statements: readonly Statement[],
  useCounts: ReadonlyMap<Variable, number>,
  revise: Revise,
): void {
  const within = countUses(statements);
  const tensors = (variables: readonly Variable[]): Variable[] =>
    variables.filter(({ type }) => type === "tensor");
  const results = tensors(statements.flatMap(targets)).filter(
    (made) => useCounts.get(made) !== within.get(made),
  );
  for (const sum of statements.filter((each) => operationOf(each) === "add")) {
    const operands = tensors(uses(sum));
    const isResidual = operands.length === 2 && operands.some((each) => within.get(each)! > 1);
    if (isResidual) revise(targets(sum)[0], { passing: true });
  }
  if (results.length === 1) revise(results[0], { hint: withListName(path), role: undefined });
}

/** A subnetwork whose layers are only read one by one is no layer itself, but still a module. */
function withAuthoredGroups(
  groups: readonly LayerGroup[],
  modules: readonly string[],
  contents: ReadonlyMap<string, readonly Statement[]>,
): LayerGroup[] {
  const byPath = new Map(groups.map((group) => [group.path, group]));
  for (const path of new Set(modules.flatMap(ancestorsOf))) {
    const isList = contents
      .get(path)!
      .every(({ layer }) => isNumber(layer!.slice(path.length + 1).split("/")[0]));
    if (isList) byPath.delete(path);
    else byPath.set(path, { path, kind: byPath.get(path)?.kind ?? "subnetwork", isAuthored: true });
  }
  for (const path of modules) byPath.delete(path);
  return [...byPath.values()];
}
