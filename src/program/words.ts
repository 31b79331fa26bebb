/** Layer names as lists of words, from which identifiers are put together. */

// Only letters that every version of Unicode, and so every compiler, takes in an identifier.
const upper = "A-ZΑ-ΡΣ-ΩА-Я";
const lower = "a-zßøæłα-ωа-я";
const caseless = "ぁ-ゖァ-ヺ一-龥가-힣";
const word = new RegExp(
  `[${upper}]+(?![${lower}])|[${upper}]?[${lower}]+|[${caseless}]+|[0-9]+`,
  "g",
);

export function wordsOf(text: string): string[] {
  const plain = /^[ -~]*$/.test(text)
    ? text
    : text
        .normalize("NFKD")
        .replace(/[\u0300-\u036f]/g, "")
        .normalize("NFC");
  return (plain.match(word) ?? []).map((found) => found.toLowerCase());
}

export const isNumber = (text: string | undefined): boolean => /^\d+$/.test(text ?? "");
export const withoutNumbers = (words: readonly string[]): string[] =>
  words.filter((each) => !isNumber(each));

/** The words of each part of a layer's path, outermost first. */
export const pathWords = (path: string): string[][] => path.split("/").map(wordsOf);
export const lastWords = (path: string): string[] => wordsOf(path.slice(path.lastIndexOf("/") + 1));
export const parentPath = (path: string): string =>
  path.slice(0, Math.max(0, path.lastIndexOf("/")));

/** An item of a list, such as `layers/0`, is known by the list's name and its number. */
export const withListName = (path: string): string => path.replace(/\/(\d+)$/, ".$1");

export function plural(words: readonly string[]): string[] {
  const last = words.at(-1) ?? "layer";
  if (isNumber(last) || /(s|x|ch|sh)$/.test(last)) return [...words, "list"];
  return [...words.slice(0, -1), last.replace(/([^aeiou])y$/, "$1ie") + "s"];
}

/** The words of the first name that all the others have too. */
export function commonWords(names: readonly (readonly string[])[]): string[] {
  let common = [...(names[0] ?? [])];
  for (const name of names) {
    const left = [...name];
    common = common.filter((each) => left.includes(each) && left.splice(left.indexOf(each), 1));
  }
  return common;
}

export function commonPrefixLength(one: readonly string[], other: readonly string[]): number {
  let length = 0;
  while (length < one.length && one[length] === other[length]) length++;
  return length;
}

/** The longest run of words that most of the names start with. */
function usualPrefix(names: readonly (readonly string[])[]): string[] {
  const prefix: string[] = [];
  for (let matching = names; ;) {
    const counts = new Map<string, number>();
    for (const { [prefix.length]: next } of matching) {
      if (next !== undefined) counts.set(next, (counts.get(next) ?? 0) + 1);
    }
    const usual = [...counts].find(([, count]) => count >= 0.7 * names.length)?.[0];
    if (usual === undefined) return prefix;
    matching = matching.filter((name) => name[prefix.length] === usual);
    prefix.push(usual);
  }
}

/** What the names of a block's layers share: `enc_3_ff` of `enc_3_ff_in` and `enc_3_ff_out`. */
export function stemOf(names: readonly (readonly string[])[]): string[] {
  const prefix = usualPrefix(names);
  if (prefix.length > 0) return prefix;
  return usualPrefix(names.map((name) => name.toReversed())).reverse();
}

/** What tells a name from the others with that stem. */
export function withoutStem(name: readonly string[], stem: readonly string[]): string[] {
  let start = commonPrefixLength(name, stem);
  const end = start > 0 ? 0 : commonPrefixLength(name.toReversed(), stem.toReversed());
  if (end > 0 && end < name.length) return name.slice(0, -end);
  if (start === name.length) return withoutNumbers(name).slice(-1);
  while (start > 0 && isNumber(name[start])) start--;
  return name.slice(start);
}
