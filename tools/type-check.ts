import { join } from "node:path";
import ts from "typescript";
import { projectRoot } from "../test/support/environment";

/** What `tsc --init` checks beyond `strict`. A user's project sees nn's declarations, not its source. */
export const initialSettings: ts.CompilerOptions = {
  noUncheckedIndexedAccess: true,
  exactOptionalPropertyTypes: true,
  verbatimModuleSyntax: true,
  isolatedModules: true,
  declaration: true,
  target: ts.ScriptTarget.ESNext,
  types: [],
  paths: { "returnn-migrate/nn": [join(projectRoot, "dist/nn/index.d.ts")] },
};

/** For each of the models that `tsc --strict` refuses, or that uses `any`, the messages. */
export function typeErrors(
  models: readonly string[],
  settings: ts.CompilerOptions = {},
): Map<string, string[]> {
  const program = ts.createProgram(models, {
    strict: true,
    noEmit: true,
    noUnusedLocals: true,
    skipLibCheck: true,
    target: ts.ScriptTarget.ES2022,
    module: ts.ModuleKind.Preserve,
    types: ["node"],
    typeRoots: [join(projectRoot, "node_modules/@types")],
    paths: { "returnn-migrate/nn": [join(projectRoot, "src/nn/index.ts")] },
    ...settings,
  });
  const errors = new Map<string, string[]>();
  for (const model of models) {
    const file = program.getSourceFile(model);
    const at = (start = 0) => `line ${file.getLineAndCharacterOfPosition(start).line + 1}`;
    const messages = [
      ...program.getSyntacticDiagnostics(file),
      ...program.getSemanticDiagnostics(file),
    ].map(
      ({ start, messageText }) =>
        `${at(start)}: ${ts.flattenDiagnosticMessageText(messageText, " ").slice(0, 300)}`,
    );
    const findAny = (node: ts.Node) => {
      if (node.kind === ts.SyntaxKind.AnyKeyword) messages.push(`${at(node.getStart(file))}: any`);
      ts.forEachChild(node, findAny);
    };
    findAny(file);
    if (messages.length > 0) errors.set(model, messages);
  }
  return errors;
}
