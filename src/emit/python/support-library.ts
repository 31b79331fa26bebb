/** Reads the Python in support/, and copies from it what a model uses. */
import { readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { dependenciesFirst, groupBy } from "../../program/collections";
import { bareCode, namesIn } from "./text";

interface Definition {
  readonly name: string;
  readonly text: string;
  /** The definitions of the library that it mentions. */
  readonly needs: readonly string[];
  readonly imports: readonly Import[];
}

/** `from module import name`; or, without a module, `import name`. */
export interface Import {
  readonly module?: string;
  readonly name: string;
}

// The same from src/ and from dist/.
const folder = join(__dirname, "../../../src/emit/python/support");
const importStatement = /^(?:from (\S+) )?import (\([^)]*\)|.*)\n/gm;

function definitionsIn(source: string): Definition[] {
  const imports = [...source.matchAll(importStatement)].flatMap(([, module, names]) =>
    names
      .match(/[\w.]+( as \w+)?/g)!
      .map((name) => ({ module: module as string | undefined, name })),
  );
  const code = source.replace(/^"""[^]*?"""\n/, "").replace(importStatement, "");
  // A definition starts in the first column, unless a comment or a decorator leads up to it.
  const texts = code.split(/(?<!^[#@].*)\n(?=[\w#@])/m).filter((text) => text.trim() !== "");
  const names = texts.map((text) => /^(?:def |class )?(\w+)/m.exec(text)![1]);
  return texts.map((text, at) => {
    const mentioned = namesIn(text);
    const used = imports.filter(({ name }) => mentioned.has(name.replace(/^.* as |\..*/, "")));
    const isOwn = ({ module }: Import): boolean => module?.startsWith(".") ?? false;
    return {
      name: names[at],
      text: text.trim(),
      needs: [
        ...used.filter(isOwn).map(({ name }) => name),
        ...names.filter((name) => mentioned.has(name)),
      ],
      imports: used.filter((each) => !isOwn(each)),
    };
  });
}

/** Every definition, in the order of files and lines. No two may have one name. */
export function supportDefinitions(): Definition[] {
  const files = readdirSync(folder).filter((file) => file.endsWith(".py"));
  return files
    .sort()
    .flatMap((file) =>
      definitionsIn(readFileSync(join(folder, file), "utf8").replaceAll("\r", "")),
    );
}

let byName: ReadonlyMap<string, Definition> | undefined;
const definitionOf = (name: string): Definition | undefined =>
  (byName ??= new Map(supportDefinitions().map((each) => [each.name, each]))).get(name);

/** Whether the library has this function or class, and it takes these keywords. */
export function supports(name: string, keywords: readonly string[]): boolean {
  const text = definitionOf(name)?.text;
  if (text === undefined) return false;
  const code = bareCode(text);
  const signature = new RegExp(`def (?:${name}|__init__)\\(([^]*?)\\) ->`).exec(code)?.[1];
  const base = /^class \w+\((\w+)\)/m.exec(code)?.[1];
  if (signature === undefined && base) return supports(base, keywords);
  // A dataclass has no signature but its fields.
  const taken = signature ?? code;
  return taken.includes("**") || keywords.every((key) => new RegExp(`\\b${key}:`).test(taken));
}

/** In sections and in the order that ruff's isort rules want. */
export function importLines(imports: readonly Import[]): string[] {
  const sectionOf = ({ module, name }: Import): number =>
    module === "__future__" ? 0 : /^(returnn|torch|numpy)\b/.test(module ?? name) ? 2 : 1;
  const rank = (name: string): string =>
    `${/^[A-Z_]{2,}$/.test(name) ? 0 : /^[A-Z]/.test(name) ? 1 : 2}${name.toLowerCase()}`;
  const lines = (section: readonly Import[]): string[] => [
    ...new Set(section.flatMap(({ module, name }) => (module ? [] : `import ${name}`)).sort()),
    ...[
      ...groupBy(
        section.filter(({ module }) => module),
        ({ module }) => module!,
      ),
    ]
      .sort(([one], [other]) => (one < other ? -1 : 1))
      .map(([module, own]) => {
        const names = [...new Set(own.map(({ name }) => name))];
        return `from ${module} import ${names.sort((a, b) => (rank(a) < rank(b) ? -1 : 1)).join(", ")}`;
      }),
  ];
  const sections = [0, 1, 2].map((at) => lines(imports.filter((each) => sectionOf(each) === at)));
  return sections.flatMap((section) => (section.length > 0 ? [...section, ""] : [])).slice(0, -1);
}

/** The support file for a model that uses these names, not yet formatted. */
export function bundleSupport(names: Iterable<string>, header: readonly string[]): string {
  const needed = dependenciesFirst([...names].sort(), (name) => {
    const definition = definitionOf(name);
    if (!definition) throw new Error(`The support library has no ${name}.`);
    return definition.needs.filter((other) => other !== name);
  }).map((name) => definitionOf(name)!);
  const future = { module: "__future__", name: "annotations" };
  const imports = importLines([future, ...needed.flatMap((each) => each.imports)]);
  const gap = /^\w+(:.*)? = /.test(needed[0].text) ? "\n\n" : "\n\n\n";
  const code = needed.map(({ text }) => text).join("\n\n\n");
  return `${[...header, "", ...imports].join("\n")}${gap}${code}\n`;
}
