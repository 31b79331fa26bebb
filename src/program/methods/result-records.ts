import type { Language } from "../language";
import type { Expression, Statement, Variable } from "../program";
import { type Draft, mapClasses, mapRoutines, type Routine } from "../shaped";
import { operationOf, receiverOf, reference, targets, variableOf } from "../walk";
import { Callees, mapStatements } from "./calls";
import { Bundle } from "./records";
import { replaced } from "./slices";

const mostInRow = 3;

/** A method with many results gives them by name, since in a row they are easily mixed up. */
export function nameResults<Source>(draft: Draft<Source>, { spelling }: Language): Draft<Source> {
  const bundles = new Map<Variable | undefined, Map<string | undefined, Bundle>>();
  const named = (owner: Variable, name: string, { outputs, result }: Routine): Partial<Routine> => {
    if (outputs.length <= mostInRow || result.kind !== "list") return {};
    const hint = name === "forward" ? "result" : `${name}_result`;
    const fields = outputs.map((holds) => ({ holds }));
    const bundle = new Bundle(
      { hint, owner, comment: `What \`${name}\` gives.` },
      fields,
      spelling,
    );
    bundles.set(owner, (bundles.get(owner) ?? new Map()).set(name, bundle));
    return { outputs: [bundle.variable("result")], result: bundle.made(result.items) };
  };
  const changed = mapClasses(draft, (each) => ({
    ...each,
    ...named(each.variable, "forward", each),
    methods: each.methods?.map((one) => ({ ...one, ...named(each.variable, one.name, one) })),
  }));
  if (bundles.size === 0) return draft;

  const callees = new Callees(draft);
  const records = [...bundles.values()].flatMap((own) => [...own.values()].map(({ type }) => type));
  return mapRoutines({ ...changed, records: [...draft.records, ...records] }, (routine) => {
    const fields: (readonly [Variable, Expression])[] = [];
    const body = mapStatements(routine.body, (statement): Statement => {
      const bundle = bundles.get(callees.ownClass(statement))?.get(operationOf(statement));
      if (!bundle || statement.kind !== "assign") return statement;
      const target = bundle.variable(variableOf(receiverOf(statement))?.hint ?? "", "result");
      fields.push(...bundle.reading(reference(target), targets(statement)));
      return { ...statement, target };
    });
    return fields.length > 0 ? replaced({ body, result: routine.result }, fields) : {};
  });
}
