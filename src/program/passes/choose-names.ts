import { dependenciesFirst, groupBy } from "../collections";
import { isBaseDim } from "../dims";
import type { Language, Spelling } from "../language";
import { candidatesFor, memberNames, outcomeOf, shortened } from "../naming/candidates";
import type { Expression, LoopStatement, Member, Statement, Variable } from "../program";
import { type Revise, revising } from "../revise";
import { Scope } from "../scope";
import { type Definition, type Draft, type ModuleClass, routinesOf } from "../shaped";
import {
  allStatements,
  calledName,
  type Code,
  isOneOf,
  operationOf,
  receiverOf,
  targets,
  uses,
  variableOf,
  visit,
} from "../walk";
import { wordsOf } from "../words";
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
  for (const { variable, owner } of draft.records) {
    const start = owner && owner !== draft.model.variable ? wordsOf(owner.name!) : [];
    const words = [...start, ...wordsOf(variable.hint)];
    revise(variable, { name: file.claim([words, [...words, "record"]], spelling.className) });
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
    numberNamesakes(implementation.body, revise);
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

/** An error about a dim should call it what the code calls it. */
function describeByName<Dim extends Definition>(dim: Dim, spelling: Spelling): Dim {
  const { value, variable } = dim;
  if (value.kind !== "call" || !isBaseDim(value)) return dim;
  const name = spelling.dimDescription(variable.name!);
  const description: Expression = { kind: "literal", value: name };
  return { ...dim, value: { ...value, args: [description, ...value.args.slice(1)] } };
}

/** Python may assign to one name again and again. */
function numberNamesakes(body: readonly Statement[], revise: Revise): void {
  const named = body
    .flatMap(targets)
    .filter(({ type, hint }) => type === "tensor" && hint !== "value");
  for (const namesakes of groupBy(named, ({ hint }) => hint).values()) {
    for (const [at, variable] of namesakes.entries())
      if (at > 0) revise(variable, { hint: `${variable.hint}_${at + 1}` });
  }
}

function nameClass(source: ModuleClass, outer: Scope, revise: Revise): void {
  const { parameters, members } = source;
  const construction = outer.inner(outer.spelling.reservedAttributes);
  for (const parameter of parameters) {
    revise(parameter, { name: construction.claim(candidatesFor(parameter)) });
  }
  const attributes = outer.attributes(parameters.map(({ name }) => name!));
  for (const member of members)
    revise(member.variable, { name: attributes.claim(memberNames(member)) });
  for (const member of members) new LocalNamer(construction.inner(), revise).name([], [member]);

  for (const { inputs, body, result } of routinesOf(source)) {
    const scope = outer.inner();
    for (const input of inputs) revise(input, { name: scope.claim(candidatesFor(input)) });
    new LocalNamer(scope, revise, members).name(body, [result]);
  }
}

/** Names what one function or method defines. */
class LocalNamer {
  private readonly operations = new Map<Variable, string | undefined>();
  /** For what a module made: its class. */
  private readonly kinds = new Map<Variable, string | undefined>();
  /** For another view of a tensor: that tensor. */
  private readonly viewed = new Map<Variable, Variable | undefined>();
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
    private readonly members: readonly Member[] = [],
  ) {}

  name(body: readonly Statement[], others: readonly Code[]): void {
    const carried = new Set<Variable | undefined>();
    const classes = new Map<Variable | undefined, string | undefined>(
      this.members.map(({ variable, value }) => [variable, calledName(value)]),
    );
    for (const statement of allStatements(body)) {
      this.kinds.set(targets(statement)[0], classes.get(variableOf(receiverOf(statement))));
      for (const target of targets(statement)) this.operations.set(target, operationOf(statement));
      if (isOneOf(operationOf(statement), "squeeze", "expandDim"))
        this.viewed.set(targets(statement)[0], uses(statement)[0]);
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
      if (source?.hint !== target.hint || !inner.delete(source)) continue;
      this.namedAfter.set(target, source);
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
    if (namesake) {
      this.revise(variable, { name: namesake.name });
    } else if (variable.type === "loop") {
      const names = [["loop"], [...candidatesFor(variable, operation)[0], "loop"]];
      const { valueName, loopSuffixes } = this.scope.spelling;
      this.revise(variable, { name: this.scope.claim(names, valueName, loopSuffixes) });
    } else if (variable.role === "index" || variable.role === "item") {
      const key = variable.hint;
      if (!this.shared.has(key)) this.shared.set(key, this.scope.claim([wordsOf(key)]));
      this.revise(variable, { name: this.shared.get(key) });
    } else {
      this.nameValue(variable, operation);
    }
  }

  private nameValue(variable: Variable, operation: string | undefined): void {
    const { hint, role, type } = variable;
    const wanting = this.results.get(`${hint} ${role}`) ?? variable;
    const result = this.namedAfter.get(wanting) ?? wanting;
    const outcome = outcomeOf(this.kinds.get(variable) ?? operation);
    // It stays a value on the way to its layer's result, even once that result has been inlined.
    if (type === "tensor" && result !== variable && !role?.endsWith(outcome)) {
      const source = this.viewed.get(variable);
      const isView = source?.type === "tensor" && !source.list;
      const own = isView || !role ? outcome : `${role}_${outcome}`;
      this.revise(variable, { hint: isView ? source.hint : hint, role: own });
    }
    const short = shortened(variable).map((each) => candidatesFor(each, operation)[0]);
    const [best, ...others] = [...short, ...candidatesFor(variable, operation)];
    const seconds =
      type === "state"
        ? [["next", ...best]]
        : variable.role?.endsWith(outcome)
          ? ["2", "3", "4"].map((count) => [...best, count])
          : [];
    this.revise(variable, { name: this.scope.claim([best, ...seconds, ...others]) });
  }
}
