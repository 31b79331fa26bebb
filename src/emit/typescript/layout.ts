import type { Layout } from "../../program/language";
import type { Expression, Variable } from "../../program/program";

export const pageWidth = 100;

export const layout: Layout = {
  pageWidth,
  layerListWidth: 86,
  indentation: { function: 2, method: 4, loop: 2, lambda: 4 },
  width,
  openCallWidth: (call) => width(call) + 12,
  besideAssigned({ target }, used) {
    if (used.length === 0) return ";".length;
    const names = used.reduce((sum, each) => sum + nameWidth(each) + 2, 0);
    // A passing value overwrites a variable, and so goes without `const`.
    return names + (used[0].passing ? 3 : 8) + ("type" in target ? 0 : "[]".length);
  },
  besideInitial: (carried) => "let  = ;".length + nameWidth(carried),
  besideResult: (key = "") => "return ;".length + key.length,
};

/** Members stand behind `this.`, and states behind `prev.`. */
function nameWidth({ name = "", type, narrows, passing }: Variable): number {
  if (passing) return 1;
  return narrows
    ? nameWidth(narrows)
    : name.length + (type === "member" || type === "state" ? 5 : 0);
}

function width(expression: Expression): number {
  const joined = (parts: readonly Expression[]): number =>
    parts.reduce((sum, part) => sum + width(part) + 2, parts.length > 0 ? 0 : 2);
  switch (expression.kind) {
    case "literal":
      return JSON.stringify(expression.value).length;
    case "variable":
      return nameWidth(expression.variable);
    case "self":
      return "this".length;
    case "library":
      return expression.name.length + 3;
    case "property":
      return width(expression.owner) + expression.name.length + 1;
    case "call":
      return width(expression.callee) + joined(expression.args);
    case "new":
      return width(expression.callee) + joined(expression.args) + 4;
    case "list":
      return joined(expression.items);
    case "record":
      return expression.entries.reduce(
        (sum, [key, value]) => {
          const isShort = value.kind === "variable" && value.variable.name === key;
          return sum + key.length + (isShort ? 2 : width(value) + 4);
        },
        expression.spread ? width(expression.spread) + 7 : 2,
      );
    case "arithmetic":
      return joined([expression.left, expression.right]);
    case "element":
      return joined([expression.list, expression.index, expression.fallback ?? expression.index]);
    case "ifEqual":
      return joined([expression.left, expression.right, expression.then, expression.otherwise]) + 3;
    case "lambda":
    case "times":
      return pageWidth;
  }
}
