import { dirname, relative, resolve, sep } from "node:path";
import type { Data } from "../../legacy/graph/data";
import { userFunction, type UserFunctionFacts } from "../../legacy/layers/eval/user-function";
import { call, variable } from "../../program/build";
import type { FunctionDefinition, Variable } from "../../program/program";
import { quote } from "../../support/problems";
import { translation } from "../translation";
import type { Translator } from "../translator";

/** The functions of each program, by their name and the types of their parameters. */
const defined = new WeakMap<Translator, Map<string, Variable>>();

export function importPath(file: string, modelFile = "model.ts"): string {
  const path = relative(dirname(resolve(modelFile)), file).replaceAll(sep, "/");
  return (path.startsWith("../") ? path : `./${path}`).replace(/\.([cm]?)ts$/, ".$1js");
}

function described({ dtype, dims, sparseDim }: Data): string {
  const axes = dims.map((dim) => dim.size ?? (dim.isDynamic ? "time" : "batch"));
  return `${sparseDim ? `labels of ${sparseDim.size} classes` : dtype} [${axes.join(", ")}]`;
}

function define(
  to: Translator,
  facts: UserFunctionFacts,
  parameters: Variable[],
  result: Data,
): FunctionDefinition {
  const { name, file, reason, python, args } = facts;
  const definition = { variable: variable("function", name), parameters };
  if (file !== undefined) {
    return {
      ...definition,
      implementation: { kind: "import", path: importPath(file, to.options.outputPath), name },
    };
  }
  const takes = args.flatMap(({ value }) =>
    typeof value === "number" ? [] : described(value.data),
  );
  return {
    ...definition,
    comment: `To write: ${reason}. It takes ${takes.join(" and ") || "no tensor"}, and returns ${described(result)}.`,
    implementation: {
      kind: "missing",
      python,
      message: `Write ${quote(name)} here, or migrate with --bind ${name}=./file.ts.`,
    },
  };
}

const userFunctionTranslation = translation(
  userFunction,
  (to, facts, { data }) => {
    const { name, args, newDims } = facts;
    const parameters = [
      ...args.map((arg) => variable(typeof arg.value === "number" ? "number" : "tensor", arg.name)),
      ...newDims.map(() => variable("dim", "out")),
    ];
    const known = defined.get(to) ?? new Map<string, Variable>();
    defined.set(to, known);
    const key = JSON.stringify([name, facts.python, parameters.map(({ type }) => type)]);
    if (!known.has(key)) {
      const definition = define(to, facts, parameters, data);
      to.functions.push(definition);
      known.set(key, definition.variable);
    }
    return call(
      known.get(key) as Variable,
      ...args.map(({ value }) => to.operand(value)),
      ...newDims.map((dim) => to.dim(dim)),
    );
  },
  // Nothing says that it could take all steps of a loop at once.
  { pinned: true },
);

export const userFunctionTranslations = [userFunctionTranslation];
