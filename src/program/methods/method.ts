import type { Spelling } from "../language";
import { candidatesFor, memberNames } from "../naming/candidates";
import type { Expression, Statement, Variable } from "../program";
import { Scope } from "../scope";
import type { Method, ModuleClass } from "../shaped";
import { reference } from "../walk";
import { wordsOf } from "../words";
import { likeness } from "./records";
import { replaced, type Replacements } from "./slices";

/** A layer may be called `step`. Its parameters keep their names, so the method gives way. */
export function methodName(owner: ModuleClass, name: string, spelling: Spelling): string {
  const attributes = [
    ...owner.members.flatMap(memberNames),
    ...owner.parameters.flatMap((parameter) => candidatesFor(parameter)),
  ];
  const words = wordsOf(name);
  const scope = new Scope(spelling, attributes.map(spelling.valueName));
  return scope.claim([words, ["run", ...words]]);
}

/** The parameter that lets a step run on whole sequences too. */
export const stepAxis: Partial<Variable> = {
  hint: "axis",
  role: undefined,
  byDefault: { kind: "library", name: "singleStepDim" },
};

export interface MethodPlan extends Pick<Method, "name" | "comment" | "outputs"> {
  /** Variables of the caller. The method gets parameters like them. */
  readonly inputs: readonly Variable[];
  /** How some of those parameters differ. */
  readonly said?: ReadonlyMap<Variable | undefined, Partial<Variable>>;
  readonly body: readonly Statement[];
  readonly result: Expression;
}

/** Makes a method of statements that stood in `forward`. `fields` says what they now read from records. */
export function methodOf({ said, ...plan }: MethodPlan, fields: Replacements = []): Method {
  const inputs = plan.inputs.map((input) => ({
    ...likeness(input),
    optional: input.optional,
    ...said?.get(input),
  }));
  const own = plan.inputs.map((input, at) => [input, reference(inputs[at])] as const);
  return { ...replaced(replaced(plan, fields), own), inputs };
}
