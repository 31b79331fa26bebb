import type { Spelling } from "../../program/language";
import { isNumber, wordsOf } from "../../program/words";

const split = (names: string): string[] => names.trim().split(/\s+/);

const reservedNames = split(`
  abstract any arguments async await boolean break case catch class const continue debugger declare
  default delete do else enum eval export exports extends false finally for function if implements
  import in instanceof interface let module never new null number object of package private
  protected public require return static string super switch symbol this throw true try typeof
  undefined unknown var void while with yield
  Array Error Infinity Math NaN Number Object Partial Pick Promise Record Required String Symbol
  nn externData defaultSearch defaultOptions options Options Inputs Outputs Model overrides
  prev last initial
`);

const reservedAttributes = split(`
  constructor prototype forward options parameters namedParameters namedModules
  loadWeights toString toLocaleString valueOf hasOwnProperty
  isPrototypeOf propertyIsEnumerable then
`);

function pascalCase(words: readonly string[]): string {
  return words
    .map((each, at) =>
      isNumber(each) && isNumber(words[at - 1])
        ? `_${each}`
        : each.charAt(0).toUpperCase() + each.slice(1),
    )
    .join("");
}

function camelCase(words: readonly string[]): string {
  if (words.length === 0 || isNumber(words[0])) return `layer${pascalCase(words)}`;
  return words[0] + pascalCase(words.slice(1));
}

export const spelling: Spelling = {
  reservedNames,
  reservedAttributes,
  loopSuffixes: ["Prev", "Last", "Initial"],
  valueName: camelCase,
  className: (words) => pascalCase(wordsOf(camelCase(words))),
  dimDescription: (identifier) =>
    identifier.replace(/Dim$/, "").replace(/[A-Z]/g, (letter) => `-${letter.toLowerCase()}`),
};
