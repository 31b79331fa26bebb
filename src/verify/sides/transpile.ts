// Turns a user's module into the text of a function, which compile.ts runs.
import ts from "typescript";

/** Under this name the code finds what compile.ts gives it. */
export const hostName = "__migrateHost";

const { factory } = ts;

function callHost(member: string, args: readonly ts.Expression[]): ts.Expression {
  const callee = factory.createPropertyAccessExpression(factory.createIdentifier(hostName), member);
  return factory.createCallExpression(callee, undefined, args);
}

/** A further field that hands the values of a class's `#private` fields to the host. */
function fieldThatTells({ members }: ts.ClassLikeDeclaration): ts.ClassElement | undefined {
  const names = members
    .filter(ts.isPropertyDeclaration)
    .filter(({ modifiers }) => !modifiers?.some(({ kind }) => kind === ts.SyntaxKind.StaticKeyword))
    .flatMap(({ name }) => (ts.isPrivateIdentifier(name) ? name.text : []));
  if (names.length === 0) return undefined;
  const values = factory.createObjectLiteralExpression(
    names.map((name) =>
      factory.createPropertyAssignment(
        name.slice(1),
        factory.createPropertyAccessExpression(
          factory.createThis(),
          factory.createPrivateIdentifier(name),
        ),
      ),
    ),
  );
  const read = factory.createArrowFunction(undefined, undefined, [], undefined, undefined, values);
  const name = factory.createPrivateIdentifier(`#${hostName}`);
  const telling = callHost("notePrivateFields", [factory.createThis(), read]);
  return factory.createPropertyDeclaration(undefined, name, undefined, undefined, telling);
}

function withFieldThatTells(node: ts.Node): ts.Node {
  if (!ts.isClassLike(node)) return node;
  const field = fieldThatTells(node);
  if (!field) return node;
  const { modifiers, name, typeParameters, heritageClauses, members } = node;
  const parts = [modifiers, name, typeParameters, heritageClauses, [...members, field]] as const;
  return ts.isClassDeclaration(node)
    ? factory.updateClassDeclaration(node, ...parts)
    : factory.updateClassExpression(node, ...parts);
}

/** What only an ES module can say goes to the host. */
const moduleSyntax: ts.TransformerFactory<ts.SourceFile> = (context) => {
  const visit = (original: ts.Node): ts.Node => {
    if (ts.isMetaProperty(original) && original.keywordToken === ts.SyntaxKind.ImportKeyword)
      return callHost("meta", []);
    const node = ts.visitEachChild(original, visit, context);
    if (ts.isCallExpression(node) && node.expression.kind === ts.SyntaxKind.ImportKeyword)
      return callHost("importAsync", node.arguments);
    return withFieldThatTells(node);
  };
  return (file) => ts.visitEachChild(file, visit, context);
};

/** The compiler's own calls of `require` go to the host too: a module may have its own `require`. */
const staticImports =
  (awaits: boolean): ts.TransformerFactory<ts.SourceFile> =>
  (context) => {
    const visit = (node: ts.Node): ts.Node => {
      if (ts.isFunctionLike(node)) return node;
      const isImport =
        ts.isCallExpression(node) &&
        ts.isIdentifier(node.expression) &&
        node.expression.text === "require" &&
        node.expression.pos < 0;
      if (!isImport) return ts.visitEachChild(node, visit, context);
      if (!awaits) return callHost("importSync", node.arguments);
      const imported = factory.createAwaitExpression(callHost("importAsync", node.arguments));
      return factory.createParenthesizedExpression(imported);
    };
    return (file) => ts.visitEachChild(file, visit, context);
  };

/** With `awaits`, the code belongs into an async function. */
export function transpile(source: string, awaits: boolean): ts.TranspileOutput {
  return ts.transpileModule(source, {
    compilerOptions: {
      module: ts.ModuleKind.CommonJS,
      target: ts.ScriptTarget.ES2022,
      sourceMap: true,
    },
    fileName: "module.ts",
    reportDiagnostics: true,
    transformers: { before: [moduleSyntax], after: [staticImports(awaits)] },
  });
}
