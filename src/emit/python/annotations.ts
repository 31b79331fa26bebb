/** The types of variables, as Python spells them. */
import type { Variable } from "../../program/program";
import { reference } from "../../program/walk";
import type { Catalog } from "./catalog";
import { ExpressionPrinter } from "./expression-printer";

const typeNames: Record<Variable["type"], string> = {
  tensor: "Tensor",
  dim: "Dim",
  number: "float",
  state: "rf.State",
  carried: "dict[str, rf.State]",
  loop: "support.Loop",
  target: "support.Target",
  member: "rf.Module",
  record: "tuple",
  function: "Callable[..., Tensor]",
  class: "type[rf.Module]",
};

/** Rates and scales are floats even where the net happens to have whole numbers. */
const fractions = /dropout|decay|scale|rate|smoothing|noise|momentum|eps|zoneout/;

export function itemType(variable: Variable, catalog: Catalog): string {
  const { instanceOf, type, name = "" } = variable;
  if (instanceOf?.kind === "variable") return instanceOf.variable.name!;
  const origins = catalog.originsOf(reference(variable));
  const [first] = origins;
  if (type === "member" && first?.kind === "new" && first.callee.kind === "library") {
    const { form, code } = new ExpressionPrinter(catalog).formOf(first);
    return form.type ?? code.text.replace(/\(.*/s, "");
  }
  if (type === "member" && first?.kind === "property") return "rf.Parameter";
  const isWhole = origins.every((each) => each.kind === "literal" && Number.isInteger(each.value));
  return type === "number" && first && isWhole && !fractions.test(name) ? "int" : typeNames[type];
}

export function typeOf(variable: Variable, catalog: Catalog): string {
  const type = itemType(variable, catalog);
  if (variable.isModuleList) return `rf.ModuleList[${type}]`;
  if (variable.list) return variable.type === "number" ? `tuple[${type}, ...]` : `list[${type}]`;
  return variable.optional ? `${type} | None` : type;
}

export function parameterOf(variable: Variable, catalog: Catalog): string {
  const { name, byDefault } = variable;
  const value = byDefault && new ExpressionPrinter(catalog).print(byDefault).text;
  return `${name}: ${typeOf(variable, catalog)}${value ? ` = ${value}` : ""}`;
}

export function resultType(outputs: readonly Variable[], catalog: Catalog): string {
  const types = outputs.map((output) => typeOf(output, catalog));
  return types.length > 1 ? `tuple[${types.join(", ")}]` : (types[0] ?? "None");
}
