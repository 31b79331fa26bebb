import { dependenciesFirst } from "../collections";
import { isBaseDim } from "../dims";
import type { Language, Spelling } from "../language";
import type { Expression, LoopStatement, Member, Statement, Variable } from "../program";
import { type Revise, revising } from "../revise";
import { Scope } from "../scope";
import type { Definition, Draft, ModuleClass } from "../shaped";
import {
  allStatements,
  calledName,
  type Code,
  operationOf,
  targets,
  uses,
  variableOf,
  visit,
} from "../walk";
import { isNumber, lastWords, pathWords, wordsOf } from "../words";
import { codeOf } from "./gather-options";

const usualNames = new Map([
  ["data time dim", ["time", "dim"]],
  ["data dim", ["input", "dim"]],
]);

/** Gives every variable a valid identifier that no other in its scope has. */
export function chooseNames<Source>(draft: Draft<Source>, { spelling }: Language): Draft<Source> {
  return revising(draft, (copy, revise) => nameAll(copy, spelling, revise));
}

function nameAll<Source>(draft: Draft<Source>, spelling: Spelling, revise: Revise): Draft<Source> {
  const file = new Scope(spelling, spelling.reservedNames);
  const name = (variable: Variable, scope: Scope): void => {
    revise(variable, { name: scope.claim(candidatesFor(variable)) });
  };
  for (const { variable } of draft.constants) {
    const names = candidatesFor(variable);
    const usual = usualNames.get(names[0].join(" "));
    revise(variable, { name: file.claim(usual ? [usual, ...names] : names) });
  }
  for (const { variable } of draft.functions) name(variable, file);
  for (const { variable } of draft.classes) {
    const names = variable.hint.split("|").map(wordsOf);
    revise(variable, { name: file.claim([...names, [...names[0], "module"]], spelling.className) });
  }
  const options = file.inner();
  const adjustable = new Map([...draft.options, ...draft.derived].map((d) => [d.variable, d]));
  for (const { variable, value } of adjustable.values()) {
    if (variableOf(value) !== variable) name(variable, options);
  }
  for (const { parameters, implementation } of draft.functions) {
    const scope = file.inner();
    for (const parameter of parameters) name(parameter, scope);
    if (implementation.kind !== "body") continue;
    new LocalNamer(scope, revise).name(implementation.body, [implementation.result]);
  }
  for (const { variable, key } of draft.inputs) revise(variable, { hint: key });
  for (const each of [...draft.classes, draft.model]) {
    const seen = dependenciesFirst(codeOf(each).flatMap(uses), (used) =>
      adjustable.has(used) ? uses(adjustable.get(used)!.value) : [],
    );
    const visible = seen.filter((used) => adjustable.has(used)).map((used) => used.name!);
    nameClass(each, file.inner(visible), revise);
  }
  return {
    ...draft,
    constants: draft.constants.map((dim) => (dim.exported ? dim : describeByName(dim, spelling))),
    options: draft.options.map((option) => describeByName(option, spelling)),
  };
}

/** Names for a variable, best first. `operation` is the function that made it. */
function candidatesFor(variable: Variable, operation?: string): string[][] {
  const path = pathWords(variable.hint);
  const own = path[path.length - 1].filter(
    (word, at, all) => word !== all[at - 1] || isNumber(word),
  );
  const role = wordsOf(variable.role ?? "").filter((each) => !own.includes(each));
  const plain = [...own, ...role];
  const base = plain.length > 0 ? plain : [variable.type === "tensor" ? "value" : "layer"];
  const made = wordsOf(operation === "forward" ? "" : (operation ?? ""));
  const kind = { tensor: "out", member: "layer", function: "fn" }[variable.type as string];
  const extended = (before: string[], after: string[]): string[] => [
    ...before.filter((word) => !base.includes(word)),
    ...base,
    ...after.filter((word) => !base.includes(word)),
  ];
  const candidates = [
    base,
    [...(path.at(-2) ?? []), ...base],
    extended([], variable.type === "tensor" ? made : []),
    extended([], kind ? [kind] : []),
    [...path.slice(-4, -1).flat(), ...base],
  ];
  const dimSuffix = operation && role.length === 0 ? "axis" : "dim";
  const suffix = { dim: dimSuffix, state: "state" }[variable.type as string];
  if (!suffix || variable.list) return candidates;
  const says = (words: string[]): boolean =>
    [suffix, "dim", "axis"].includes(words[words.length - 1]);
  return candidates.map((words) => (says(words) ? words : [...words, suffix]));
}

/** An error about a dim should call it what the code calls it. */
function describeByName<Dim extends Definition>(dim: Dim, spelling: Spelling): Dim {
  const { value, variable } = dim;
  if (value.kind !== "call" || !isBaseDim(value)) return dim;
  const name = spelling.dimDescription(variable.name!);
  const description: Expression = { kind: "literal", value: name };
  return { ...dim, value: { ...value, args: [description, ...value.args.slice(1)] } };
}

/**
 * A long name loses its start, up to its block's number, or all but that start if it has a role.
 * A tensor whose name is still too long keeps its last three words.
 */
function shortened(variable: Variable): Variable[] {
  const words = lastWords(variable.hint);
  const role = variable.role ?? "";
  const end = words.findIndex(isNumber) + 1;
  if (words.join("").length + role.length < 18) return [];
  const [start, rest] = [words.slice(0, end), words.slice(end)];
  if (role && variable.type === "dim" && words.length === 1) return [{ ...variable, hint: "out" }];
  if (role) return [{ ...variable, hint: [words[0], ...start.slice(-1)].join("_") }];
  const isTelling = start.join("").length >= 10 && rest.length > 0 && !isNumber(rest[0]);
  const ending = words.slice(-3);
  const isUnwieldy = variable.type === "tensor" && (isTelling ? rest : words).join("").length >= 22;
  const names = [isUnwieldy && !isNumber(ending[0]) && ending, isTelling && rest];
  return names.flatMap((name) => (name ? { ...variable, hint: name.join("_") } : []));
}

/** A layer's second module says what it is. */
function memberNames({ variable, value }: Member): string[][] {
  const [best, ...others] = candidatesFor(variable);
  const typed = [...best, ...wordsOf(calledName(value) ?? "layer").slice(-1)];
  return [...shortened(variable).map((short) => candidatesFor(short)[0]), best, typed, ...others];
}

function nameClass(
  { parameters, members, inputs, body, result }: ModuleClass,
  outer: Scope,
  revise: Revise,
): void {
  const construction = outer.inner(outer.spelling.reservedAttributes);
  for (const parameter of parameters) {
    revise(parameter, { name: construction.claim(candidatesFor(parameter)) });
  }
  const attributes = outer.attributes(parameters.map(({ name }) => name!));
  for (const member of members)
    revise(member.variable, { name: attributes.claim(memberNames(member)) });
  for (const member of members) new LocalNamer(construction.inner(), revise).name([], [member]);

  const scope = outer.inner();
  for (const input of inputs) revise(input, { name: scope.claim(candidatesFor(input)) });
  new LocalNamer(scope, revise).name(body, [result]);
}

/** Names what one function or method defines. */
class LocalNamer {
  private readonly operations = new Map<Variable, string | undefined>();
  /** Of the tensors that want one name, the one returned gets it, or else the last. */
  private readonly results = new Map<string, Variable>();
  /** Variables that take another's name. */
  private readonly namedAfter = new Map<Variable, Variable>();
  /** Variables that are spelled as attributes of a loop's state. */
  private readonly attributes = new Set<Variable>();
  /** The counters and modules of stacks are seen in their loops alone, so all may share names. */
  private readonly shared = new Map<string, string>();

  constructor(
    private readonly scope: Scope,
    private readonly revise: Revise,
  ) {}

  name(body: readonly Statement[], others: readonly Code[]): void {
    const carried = new Set<Variable | undefined>();
    for (const statement of allStatements(body)) {
      for (const target of targets(statement)) this.operations.set(target, operationOf(statement));
      if (statement.kind === "loop") this.nameState(statement);
      for (const { next } of statement.kind === "repeat" ? statement.carried : [])
        carried.add(variableOf(next));
      for (const target of statement.kind === "assign" ? targets(statement) : []) {
        if (target.type === "tensor" && !target.overwrites && !carried.has(target))
          this.results.set(`${target.hint} ${target.role}`, target);
      }
    }
    for (const returned of others.flatMap(uses).filter(({ type }) => type === "tensor")) {
      this.results.set(`${returned.hint} ${returned.role}`, returned);
    }
    for (const code of [...body, ...others]) {
      visit(code, { bind: (variable) => (this.nameVariable(variable), variable) });
    }
  }

  private nameState({ body, stack, state }: LoopStatement): void {
    // A loop hands out its stacked values under the names that they have within it.
    const inner = new Set(body.flatMap(targets));
    for (const { value, target } of stack) {
      const source = variableOf(value);
      if (source && inner.delete(source)) this.namedAfter.set(target, source);
    }
    const keys = this.scope.attributes();
    for (const { previous, last } of state) {
      this.revise(previous, { name: keys.claim(candidatesFor({ ...previous, role: undefined })) });
      this.attributes.add(previous);
      if (last) this.attributes.add(last);
    }
  }

  private nameVariable(variable: Variable): void {
    if (this.attributes.has(variable)) return;
    const namesake = this.namedAfter.get(variable) ?? variable.overwrites;
    const operation = this.operations.get(variable);
    const candidates = candidatesFor(variable, operation);
    if (namesake) {
      this.revise(variable, { name: namesake.name });
    } else if (variable.type === "loop") {
      const names = [["loop"], [...candidates[0], "loop"]];
      const { valueName, loopSuffixes } = this.scope.spelling;
      this.revise(variable, { name: this.scope.claim(names, valueName, loopSuffixes) });
    } else if (variable.role === "index" || variable.role === "item") {
      const key = variable.hint;
      if (!this.shared.has(key)) this.shared.set(key, this.scope.claim([wordsOf(key)]));
      this.revise(variable, { name: this.shared.get(key) });
    } else {
      const short = shortened(variable).map((each) => candidatesFor(each, operation)[0]);
      const result = this.results.get(`${variable.hint} ${variable.role}`) ?? variable;
      const step =
        result === variable || variable.type !== "tensor" ? [] : [[...candidates[0], "raw"]];
      this.revise(variable, { name: this.scope.claim([...step, ...short, ...candidates]) });
    }
  }
}
