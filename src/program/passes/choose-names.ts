import { isBaseDim } from "../dims";
import type { Expression, Statement, Variable } from "../program";
import { reservedAttributes, reservedNames } from "../reserved";
import type { Definition, Draft, ModuleClass } from "../shaped";
import { allStatements, type Code, operationOf, targets, variableOf, visit } from "../walk";
import { camelCase, pascalCase, pathWords, wordsOf } from "../words";

/** Words that tell a name from an equal one, before a number has to. */
const qualifiers = ["other", "extra", "further"];

class Scope {
  private readonly taken: Set<string>;
  private readonly counters = new Map<string, number>();

  constructor(
    reserved: readonly string[],
    private readonly outer?: Scope,
  ) {
    this.taken = new Set(reserved);
  }

  has(name: string): boolean {
    return this.taken.has(name) || (this.outer?.has(name) ?? false);
  }

  /** Takes the first free candidate. A name with `suffixes` needs those forms free too. */
  claim(candidates: string[][], spell = camelCase, suffixes = [""]): string {
    const isFree = (name: string): boolean => suffixes.every((end) => !this.has(name + end));
    const [best] = candidates;
    const qualified = qualifiers.map((qualifier) => [qualifier, ...best]);
    let name = [...candidates, ...qualified].map((words) => spell(words)).find(isFree);
    while (name === undefined) {
      const count = (this.counters.get(spell(best)) ?? 1) + 1;
      this.counters.set(spell(best), count);
      name = [`${spell(best)}_${count}`].find(isFree);
    }
    for (const end of suffixes) this.taken.add(name + end);
    return name;
  }
}

/** Names for a variable, best first. `operation` is the function that made it. */
function candidatesFor(variable: Variable, operation?: string): string[][] {
  const path = pathWords(variable.hint);
  const own = path[path.length - 1];
  const role = wordsOf(variable.role ?? "").filter((each) => !own.includes(each));
  const plain = [...own, ...role];
  const base = plain.length > 0 ? plain : [variable.type === "tensor" ? "value" : "layer"];
  const made = wordsOf(operation === "forward" ? "" : (operation ?? ""));
  const kind = { tensor: "out", member: "layer", function: "fn" }[variable.type as string];
  const candidates = [
    base,
    [...base, ...made],
    [...(path.at(-2) ?? []), ...base],
    [...base, ...(kind ? [kind] : [])],
    [...path.slice(-4, -1).flat(), ...base],
  ];
  const suffix = variable.type === "dim" ? "dim" : variable.type === "state" ? "state" : undefined;
  if (!suffix || variable.list) return candidates;
  const says = (words: string[]): boolean => [suffix, "axis"].includes(words[words.length - 1]);
  return candidates.map((words) => (says(words) ? words : [...words, suffix]));
}

/** Gives every variable a valid identifier that no other in its scope has. */
export function chooseNames<Source>(draft: Draft<Source>): Draft<Source> {
  const file = new Scope(reservedNames);
  const definitions = [...draft.constants, ...draft.options, ...draft.derived];
  const globals = new Set([...draft.inputs, ...definitions].map(({ variable }) => variable));
  for (const { variable, key } of draft.inputs) variable.hint = key;
  for (const variable of globals) variable.name = file.claim(candidatesFor(variable));
  for (const { variable } of draft.functions) variable.name = file.claim(candidatesFor(variable));
  for (const { variable } of draft.classes) {
    const names = variable.hint.split("|").map(wordsOf);
    const spell = (words: readonly string[]): string => pascalCase(wordsOf(camelCase(words)));
    variable.name = file.claim([...names, [...names[0], "module"]], spell);
  }
  for (const { parameters, implementation } of draft.functions) {
    const scope = new Scope([], file);
    for (const each of parameters) each.name = scope.claim(candidatesFor(each));
    if (implementation.kind !== "body") continue;
    nameLocals(implementation.body, [implementation.result], scope);
  }
  for (const each of [...draft.classes, draft.model]) nameClass(each, file, globals);
  return {
    ...draft,
    constants: draft.constants.map((dim) => (dim.exported ? dim : describeByName(dim))),
    options: draft.options.map(describeByName),
  };
}

/** An error about a dim should call it what the code calls it. */
function describeByName<Dim extends Definition>(dim: Dim): Dim {
  const { value, variable } = dim;
  if (value.kind !== "call" || !isBaseDim(value)) return dim;
  const name = variable.name!.replace(/Dim$/, "").replace(/[A-Z]/g, (c) => `-${c.toLowerCase()}`);
  const description: Expression = { kind: "literal", value: name };
  return { ...dim, value: { ...value, args: [description, ...value.args.slice(1)] } };
}

function nameClass(moduleClass: ModuleClass, file: Scope, globals: ReadonlySet<Variable>): void {
  const { parameters, members, inputs, body, result } = moduleClass;
  const attributes = new Scope(reservedAttributes);
  const construction = new Scope(reservedAttributes, file);
  for (const parameter of parameters) {
    parameter.name = construction.claim(candidatesFor(parameter));
    attributes.claim([[parameter.name]]);
  }
  for (const { variable } of members) variable.name = attributes.claim(candidatesFor(variable));
  for (const member of members) nameLocals([], [member], new Scope([], construction));

  const scope = new Scope([], file);
  for (const input of inputs) {
    if (!globals.has(input)) input.name = scope.claim(candidatesFor(input));
  }
  nameLocals(body, [result], scope);
}

function nameLocals(body: readonly Statement[], others: readonly Code[], scope: Scope): void {
  const operations = new Map<Variable, string | undefined>();
  /** A loop hands out its stacked values under the names that they have within it. */
  const namedAfter = new Map<Variable, Variable>();
  const attributes = new Set<Variable>();
  for (const statement of allStatements(body)) {
    for (const target of targets(statement)) operations.set(target, operationOf(statement));
    if (statement.kind !== "loop") continue;
    const inner = new Set(statement.body.flatMap(targets));
    for (const { value, target } of statement.stack) {
      const source = variableOf(value);
      if (source && inner.delete(source)) namedAfter.set(target, source);
    }
    const keys = new Scope(reservedAttributes);
    for (const { previous, last } of statement.state) {
      previous.name = keys.claim(candidatesFor({ ...previous, role: undefined }));
      attributes.add(previous);
      if (last) attributes.add(last);
    }
  }
  const index = scope.has("i") ? undefined : scope.claim([["i"]]);
  const nameVariable = (variable: Variable): Variable => {
    if (attributes.has(variable) || namedAfter.has(variable)) return variable;
    if (variable.type === "loop") {
      const own = pathWords(variable.hint).at(-1)!;
      variable.name = scope.claim([["loop"], [...own, "loop"]], camelCase, ["", "Prev", "Last"]);
    } else if (variable.type === "number" && variable.role === "index" && index) {
      variable.name = index;
    } else {
      variable.name = scope.claim(candidatesFor(variable, operations.get(variable)));
    }
    return variable;
  };
  for (const code of [...body, ...others]) visit(code, { bind: nameVariable });
  for (const [target, source] of namedAfter) target.name = source.name;
}
