/** Generated dicts keep the tree of modules that their author wrote: as subnetworks. */
import { append } from "../collections";
import type { Assignment, FlatProgram, LayerGroup, Member, Statement, Variable } from "../program";
import { type Revise, revising } from "../revise";
import { mapBodies, nestedBodies, receiverOf, targets, uses, variableOf } from "../walk";
import { commonWords, isNumber, lastWords, parentPath, withListName } from "../words";

const ancestorsOf = (path: string): string[] =>
  parentPath(path) ? [parentPath(path), ...ancestorsOf(parentPath(path))] : [];
const isWithin = (path: string, scope: string): boolean => path.startsWith(`${scope}/`);

/** A path beside the steps: what the names of their parameters share, or else the last step's. */
export function moduleName(steps: readonly Assignment[], parts: readonly Member[]): string {
  const layers = steps.map(({ layer }) => layer ?? "");
  const [last] = layers;
  const scope = ancestorsOf(last).find((each) => layers.every((layer) => isWithin(layer, each)));
  const own = scope ? last.slice(scope.length + 1) : last;
  const names = [...parts.map(({ variable }) => variable.hint), ...(parts[1] ? [] : [own])];
  const shared = parts.length > 0 ? commonWords(names.map(lastWords)) : [];
  const name = shared.some((word) => !isNumber(word)) ? shared.join("_") : own.split("/")[0];
  return scope ? `${scope}/${name}` : name;
}

/**
 * A subnetwork that is one call of a module that was put together from `variable` layers gives that
 * module its name. The subnetworks around such modules become the classes.
 */
export function nameAfterSubnetworks<Source>(flat: FlatProgram<Source>): FlatProgram<Source> {
  return flat.assembled.length > 0 ? revising(flat, renamed) : flat;
}

function everyStatement(body: readonly Statement[]): Statement[] {
  return body.flatMap((each) => [each, ...nestedBodies(each).flatMap(everyStatement)]);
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
      if (made.type === "state" || (own && made === targets(call)[0])) revise(made, { hint });
  }

  const update = (body: readonly Statement[]): Statement[] =>
    body.map((each) => ({ ...mapBodies(each, update), layer: layers.get(each) ?? each.layer }));
  return {
    ...flat,
    members: flat.members.map((each) => ({
      ...each,
      layer: paths.get(each.variable) ?? each.layer,
    })),
    body: update(flat.body),
    groups: withAuthoredGroups(flat.groups, [...layers.values()], contents),
  };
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
