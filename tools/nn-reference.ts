// The text of docs/nn-reference.md, from the declarations that the build writes for nn.
import { readFileSync } from "node:fs";
import { join, relative, sep } from "node:path";
import * as estree from "prettier/plugins/estree";
import * as typescript from "prettier/plugins/typescript";
import { format } from "prettier/standalone";
import ts from "typescript";
import { projectRoot } from "../test/support/environment";

export const nnReferencePath = join(projectRoot, "docs/nn-reference.md");
const built = join(projectRoot, "dist");

/** By folder or file in `src/nn/`, in the order of the page. */
const sections: Record<string, string> = {
  core: "Tensors, dims and modules",
  sources: "Making tensors",
  weights: "Weights files",
  init: "Initialisers",
  linear: "Linear layers",
  conv: "Convolution and pooling",
  norm: "Normalisation",
  cells: "Recurrent cells",
  attention: "Attention",
  math: "Arithmetic, activations and reductions",
  axes: "Joining and splitting dims",
  sequence: "Indexing and sequences",
  signal: "Signal processing",
  loop: "Loops",
  conditions: "Conditions and masks",
  search: "Beam search",
  losses: "Losses",
  alignment: "CTC, transducers and edit distance",
  random: "Dropout and noise",
  training: "Training",
  bridge: "Layers that stay dicts",
};

export interface Entry {
  /** As it is written after `nn.`. */
  readonly name: string;
  readonly section: string;
  readonly comment: string;
  readonly declaration: ts.Declaration;
  /** The types in its signature that nn does not export, and that no earlier entry shows. */
  readonly innerTypes: readonly ts.Declaration[];
}

function placeOf(node: ts.Node): string[] {
  return relative(built, node.getSourceFile().fileName).replace(".d.ts", "").split(sep);
}

function sectionOf(node: ts.Node): string {
  const [folder, part] = placeOf(node);
  return folder === "nn" ? part : folder;
}

function isType(node: ts.Node): boolean {
  return ts.isInterfaceDeclaration(node) || ts.isTypeAliasDeclaration(node);
}

/** Every name that nn exports. */
export function nnEntries(): Entry[] {
  const index = join(built, "nn/index.d.ts");
  const options = { noLib: true, types: [], module: ts.ModuleKind.CommonJS };
  const host = ts.createCompilerHost(options);
  // TensorFlow.js's declarations take long to read, and the page quotes none of them.
  host.readFile = (file) => (file.includes("node_modules") ? "" : readFileSync(file, "utf8"));
  const program = ts.createProgram([index], options, host);
  const checker = program.getTypeChecker();
  const resolved = (symbol: ts.Symbol): ts.Symbol =>
    symbol.flags & ts.SymbolFlags.Alias ? checker.getAliasedSymbol(symbol) : symbol;

  const exportsOf = (file: ts.Node, prefix: string): Omit<Entry, "innerTypes">[] =>
    checker.getExportsOfModule(checker.getSymbolAtLocation(file) as ts.Symbol).flatMap((given) => {
      const symbol = resolved(given);
      const [declaration] = symbol.declarations as ts.Declaration[];
      const name = prefix + given.name;
      if (ts.isSourceFile(declaration)) return exportsOf(declaration, `${name}.`);
      const comment = ts.displayPartsToString(symbol.getDocumentationComment(checker));
      return [{ name, section: sectionOf(declaration), comment, declaration }];
    });
  const entries = exportsOf(program.getSourceFile(index) as ts.SourceFile, "");

  const shown = new Set<ts.Node>(entries.map(({ declaration }) => declaration));
  const innerTypesOf = (node: ts.Node): ts.Declaration[] => {
    const symbol = ts.isIdentifier(node) ? checker.getSymbolAtLocation(node) : undefined;
    const named = symbol && resolved(symbol).declarations?.[0];
    if (!named || shown.has(named)) return node.getChildren().flatMap(innerTypesOf);
    if (!(isType(named) || ts.isClassDeclaration(named)) || !(sectionOf(named) in sections))
      return [];
    shown.add(named);
    return [named, ...innerTypesOf(named)];
  };
  return entries.map((entry) => ({ ...entry, innerTypes: innerTypesOf(entry.declaration) }));
}

function signature(declaration: ts.Declaration): string {
  return (ts.isVariableDeclaration(declaration) ? "const " : "")
    .concat(declaration.getText())
    .replace(/^(export )?(declare )?/, "")
    .replace(/^const (\w+): (\(.*\)) => /, "function $1$2: ")
    .replace(/^ *(#private|private .*|protected .*);\n/gm, "")
    .replace(/^( *)readonly /gm, "$1")
    .replace(/constructor\([^]*?\);\n/, (code) => code.replace(/\/\*\*.*\*\/\s*/g, ""))
    .replace(/(\?: \w+) \| undefined;/g, "$1;");
}

async function describe({ name, comment, declaration, innerTypes }: Entry): Promise<string> {
  const code = await format([declaration, ...innerTypes].map(signature).join("\n\n"), {
    parser: "typescript",
    plugins: [typescript, estree],
    printWidth: 100,
    objectWrap: "collapse",
  });
  return `### \`${name}\`\n\n${comment}\n\n\`\`\`ts\n${code}\`\`\`\n`;
}

export async function nnReference(entries = nnEntries()): Promise<string> {
  const stray = entries.find(({ section }) => !(section in sections));
  if (stray) throw new Error(`nn.${stray.name} needs a section "${stray.section}" on the page`);
  const contents = [];
  const bodies = [];
  for (const [section, title] of Object.entries(sections)) {
    const own = entries
      .filter((entry) => entry.section === section)
      .sort((a, b) => a.name.localeCompare(b.name, "en"));
    const values = own.filter(({ declaration }) => !isType(declaration));
    const types = own.filter(({ declaration }) => isType(declaration));
    const anchor = title.toLowerCase().replaceAll(",", "").replaceAll(" ", "-");
    contents.push(
      `- [${title}](#${anchor}): ${values.map(({ name }) => `\`${name}\``).join(", ")}`,
    );
    bodies.push(`## ${title}\n`, ...(await Promise.all([...values, ...types].map(describe))));
  }
  return `# nn reference

This page lists every name that \`returnn-migrate/nn\` exports. Start with [the guide](nn.md) if you are new to it.
Each section has its functions and classes first, and then the types of their options. A type that is
not exported stands below a signature that uses it. \`npm run generate\` writes this page from the doc comments.

${contents.join("\n")}

${bodies.join("\n")}`;
}
