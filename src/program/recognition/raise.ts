import { attribute, node, variable } from "../build";
import { groupBy } from "../collections";
import { dropDeadCode } from "../passes/drop-dead-code";
import type { Assignment, Expression, FlatProgram, Member, Statement, Variable } from "../program";
import {
  countUses,
  hasEffect,
  mapBodies,
  reference,
  rewriteExpression,
  rewriteMember,
} from "../walk";
import { rewriteStatement, substituting, targets, uses, variableOf } from "../walk";
import { Code } from "./code";
import { lastLayer, moduleName } from "./names";
import type { Raised, Replacement, Rule } from "./rule";

/** A place where a rule applies. */
interface Site extends Replacement {
  readonly root: Assignment;
  /** The statements that go, the root among them. */
  readonly steps: readonly Assignment[];
}

/** Applies the rules wherever no other code reads a step in between. */
export function raise<Source>(
  flat: FlatProgram<Source>,
  rules: readonly Rule[],
): FlatProgram<Source> {
  const code = new Code(flat);
  const sites = findSites(code, rules);
  if (sites.length === 0) return flat;

  const replacements = new Map<Statement, Statement[]>();
  /** Where each member that a module took in is now. */
  const moved = new Map<Variable, Expression>();
  const modules = new Map<Variable, Member<Source>>();
  const replace = (site: Site, module: Variable): void => {
    const { root, steps, state } = site;
    // The other steps are dead code now, unless something reads a dim that they make.
    for (const step of steps)
      if (hasEffect(step) || (state && targets(step).includes(state))) replacements.set(step, []);
    const [result] = targets(root);
    const target = state ? [result, state] : result;
    const layer = lastLayer(steps);
    replacements.set(root, [{ kind: "assign", target, value: site.call(module), layer }]);
  };
  for (const site of sites) if (!site.module) replace(site, targets(site.root)[0]);
  // Code that is spelled out twice over the same parameters is one module, called twice.
  for (const rivals of groupBy(sites, (site) => heldBy(site.module)[0]).values()) {
    const { module, steps } = rivals[0];
    const held = heldBy(module);
    if (!module || held.some((each) => moved.has(each))) continue;
    const parts = held.map((each) => code.members.get(each)!);
    const member = assemble(module, moduleName(steps, parts, module.value), code);
    modules.set(flat.members.find((each) => parts.includes(each))!.variable, member);
    for (const [chain, part] of Object.entries(module.holds))
      if (part) moved.set(variableOf(part)!, attribute(node(reference(member.variable)), chain));
    const isSame = (other: Raised): boolean =>
      code.areSame(other.value, module.value) &&
      heldBy(other).length === held.length &&
      heldBy(other).every((each, at) => each === held[at]);
    for (const site of rivals) if (isSame(site.module!)) replace(site, member.variable);
  }

  const redirect = substituting((used) => moved.get(used));
  const update = (body: readonly Statement[]): Statement[] =>
    body.flatMap((statement) => replacements.get(statement) ?? mapBodies(statement, update));
  return dropDeadCode({
    ...flat,
    members: flat.members.flatMap(
      (member) =>
        modules.get(member.variable) ??
        (moved.has(member.variable) ? [] : rewriteMember(member, redirect)),
    ),
    body: update(flat.body).map((statement) => rewriteStatement(statement, redirect)),
    result: rewriteExpression(flat.result, redirect),
    assembled: [...flat.assembled, ...[...modules.values()].map(({ variable }) => variable)],
  });
}

function heldBy(module: Raised | undefined): Variable[] {
  return Object.values(module?.holds ?? {}).flatMap((each) => variableOf(each) ?? []);
}

/** From the end, so that a product is taken with the bias that follows it. */
function findSites(code: Code, rules: readonly Rule[]): Site[] {
  const taken = new Set<Statement>();
  const sites: Site[] = [];
  for (const root of code.assignments.toReversed()) {
    const site = taken.has(root) ? undefined : siteAt(root, code, rules);
    if (!site || site.steps.some((step) => taken.has(step))) continue;
    for (const step of site.steps) taken.add(step);
    sites.push(site);
  }
  return sites.reverse();
}

function siteAt(root: Assignment, code: Code, rules: readonly Rule[]): Site | undefined {
  const [result] = targets(root);
  if (!result) return undefined;
  for (const rule of rules) {
    for (const match of rule.pattern(reference(result), { found: {}, steps: [] }, code)) {
      const replacement = rule.replace(match.found, code);
      if (!replacement) continue;
      const site = { ...replacement, root, steps: withLenders([...new Set(match.steps)], code) };
      if (isClosed(site, code)) return site;
    }
  }
  return undefined;
}

/** With the statements that only give lengths to a dim which nothing but the steps use. */
function withLenders(steps: readonly Assignment[], code: Code): Assignment[] {
  const made = new Set(steps.flatMap(targets));
  const lenders = code.lenders.filter((each) => made.has(uses(each)[0]));
  const within = countUses([...steps, ...lenders]);
  const isOwn = (dim: Variable): boolean => code.useCounts.get(dim) === within.get(dim);
  return [...steps, ...lenders.filter((each) => isOwn(uses(each).at(-1)!))];
}

/** Whether the steps run together, and only their result is read. */
function isClosed({ root, steps, released = [] }: Site, code: Code): boolean {
  const within = countUses(steps);
  const leaving = new Set([targets(root)[0], ...released]);
  const isOwn = (made: Variable): boolean =>
    leaving.has(made) || code.useCounts.get(made) === within.get(made);
  return steps.every(
    (step) => !step.effect && code.areSideBySide(step, root) && targets(step).every(isOwn),
  );
}

/** The module, with the weights and training settings of the members that it takes in. */
function assemble<Source>(
  { value, holds }: Raised,
  path: string,
  code: Code<Source>,
): Member<Source> {
  const parts = Object.entries(holds).flatMap(([chain, found]) => {
    const part = code.members.get(variableOf(found));
    return part ? [{ chain, part }] : [];
  });
  const weights = parts.flatMap(({ chain, part }) =>
    Object.entries(part.weights).map(
      ([inner, source]) => [inner ? `${chain}.${inner}` : chain, source] as const,
    ),
  );
  const assignments = parts.flatMap(({ chain, part }) =>
    (part.assignments ?? []).map(([inner, setting]) => [[chain, ...inner], setting] as const),
  );
  return {
    variable: variable("member", path),
    value,
    weights: Object.fromEntries(weights),
    assignments,
    layer: path,
  };
}
