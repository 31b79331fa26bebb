import { readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { globSync } from "tinyglobby";
import ts from "typescript";
import { projectRoot } from "../support/environment";

const src = join(projectRoot, "src");
const foldersIn = (folder) =>
  readdirSync(join(src, folder), { withFileTypes: true }).flatMap((entry) =>
    entry.isDirectory() ? entry.name : [],
  );
const families = foldersIn("legacy/layers");
const filesOf = (side, family) =>
  globSync([`${side}/${family}.ts`, `${side}/${family}/**/*.ts`], { cwd: src, absolute: true });

function descendants(node, found = []) {
  found.push(node);
  node.forEachChild((child) => void descendants(child, found));
  return found;
}

const parse = (file) =>
  ts.createSourceFile(file, readFileSync(file, "utf8"), ts.ScriptTarget.Latest, true);
const callsOf = (file, name) =>
  descendants(file).filter(
    (node) => ts.isCallExpression(node) && node.expression.getText() === name,
  );

const nnFamilies = new Map<string, string>();
for (const family of foldersIn("nn").filter((folder) => folder !== "core")) {
  for (const node of descendants(parse(join(src, "nn", family, "index.ts"))))
    if (ts.isExportSpecifier(node)) nnFamilies.set(node.name.text, family);
}

const isKindOrType = ({ parent }) =>
  ts.isBinaryExpression(parent) || ["kind", "type", "role"].includes(parent.name?.getText());

/** The names of nn that a translation spells, itself or in the helpers of its file. */
function nnNames(translation, file) {
  const helpers = new Map(
    file.statements
      .flatMap((statement) => statement.declarationList?.declarations ?? statement)
      .filter((declaration) => !ts.isClassDeclaration(declaration))
      .filter(({ name }) => name && !name.getText().endsWith("Translations"))
      .map((declaration) => [declaration.name.getText(), declaration]),
  );
  const nodes = new Set(descendants(translation));
  for (const node of nodes) {
    if (ts.isIdentifier(node) && helpers.has(node.text))
      for (const inner of descendants(helpers.get(node.text))) nodes.add(inner);
  }
  return [...nodes]
    .filter((node) => ts.isStringLiteral(node) && nnFamilies.has(node.text) && !isKindOrType(node))
    .map(({ text }) => text);
}

/** Where the file has the operation from: a family, or the runner's core. */
function homeOf(operation, file) {
  const specifier = descendants(file).find(
    (node) => ts.isImportSpecifier(node) && node.name.text === operation,
  );
  const path = specifier.parent.parent.parent.moduleSpecifier.text;
  return path.endsWith("run/core-operations") ? "core" : /legacy\/layers\/(\w+)/.exec(path)?.[1];
}

const translations = families.flatMap((family) =>
  filesOf("mapping", family)
    .map(parse)
    .flatMap((file) =>
      callsOf(file, "translation").map((call) => {
        const operation = call.arguments[0].getText();
        return { operation, family, home: homeOf(operation, file), names: nnNames(call, file) };
      }),
    ),
);

test("the mapping and nn have no family that the old graph lacks", () => {
  const others = [...foldersIn("mapping"), ...foldersIn("nn")].filter(
    (folder) => !families.includes(folder),
  );
  expect(others).toEqual(["wrap", "core"]);
  expect(families.filter((family) => filesOf("mapping", family).length === 0)).toEqual([]);
});

test("each operation is translated in the family that defines it", () => {
  expect(translations.length).toBeGreaterThan(130);
  expect(translations.filter(({ home, family }) => home !== family && home !== "core")).toEqual([]);
});

test("each operation becomes a function or module of the same family in nn", () => {
  const elsewhere = translations.filter(({ names, family }) => {
    const called = names.map((name) => nnFamilies.get(name));
    // Any translation may need a constant or a length beside.
    return !called.includes(family) && called.some((other) => other !== "sources");
  });
  // These have no function of their own, and are written with general ones.
  expect(elsewhere.map(({ operation }) => operation).sort()).toEqual(["cap", "unpackStep"]);
});
