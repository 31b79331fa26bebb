// Between text and labels, as RETURNN's vocabularies and its LmDataset go.
import { InputError, quote } from "../../support/problems";
import { type Fields, isIndex, isList, isText, isToggle, oneOf } from "../fields";
import { type BpeCodes, BytePairEncoder, joinPieces } from "./bpe";

const units = ["words", "characters", "bytes"] as const;

/** As the data file has it. */
export interface VocabularySpec {
  readonly unit: (typeof units)[number];
  readonly labels: readonly string[];
  /** Further names of labels, such as `<s>` for that of `</s>`. */
  readonly aliases?: Readonly<Record<string, number>>;
  readonly unknown?: number;
  /** Put behind each sequence. */
  readonly postfix?: readonly number[];
  readonly bpe?: BpeCodes;
  /** LmDataset's reading: `(){}` are dropped, and `[noise]` is the one symbol `[NOISE]`. */
  readonly orthography?: boolean;
  /** Among characters, the label that stands for a space. */
  readonly space?: number;
}

export function readVocabularySpec(fields: Fields): VocabularySpec {
  const labels = fields.required("labels", isList(isText));
  const isLabel = isIndex(labels.length);
  const aliases = fields.entries("aliases", (part, name) => part.required(name, isLabel));
  const bpe = fields.part("bpe");
  const spec = {
    unit: fields.optional("unit", oneOf(units)) ?? "words",
    labels,
    aliases: Object.fromEntries(aliases),
    unknown: fields.optional("unknown", isLabel),
    postfix: fields.optional("postfix", isList(isLabel)),
    bpe: bpe && {
      version: bpe.required("version", oneOf(["0.1", "0.2"] as const)),
      merges: bpe.required("merges", isList(isText)),
    },
    orthography: fields.optional("orthography", isToggle),
    space: fields.optional("space", isLabel),
  };
  fields.refuseOthers(Object.keys(spec));
  return spec;
}

export const wordsOf = (text: string): string[] => text.split(/\s+/).filter(Boolean);

function orthographicSymbols(text: string, isWords: boolean): string[] {
  const plain = wordsOf(text.replace(/[(){}]/g, "")).join(" ");
  const symbol = isWords ? /\[[^\]]*\]?[^ []*|[^ []+/gu : /\[[^\]]*\]?|./gu;
  return (plain.match(symbol) ?? []).map((found) =>
    found.replace(/^\[[^\]]*/, (special) => special.toUpperCase()),
  );
}

export class Vocabulary {
  private readonly indices: ReadonlyMap<string, number>;
  private bpe?: BytePairEncoder;

  constructor(readonly spec: VocabularySpec) {
    this.indices = new Map([
      ...spec.labels.map((label, index) => [label, index] as const),
      ...Object.entries(spec.aliases ?? {}),
      ...(spec.space === undefined ? [] : [[" ", spec.space] as const]),
    ]);
  }

  get size(): number {
    return this.spec.labels.length;
  }

  private symbolsOf(text: string): string[] {
    const { unit, bpe, orthography, labels } = this.spec;
    if (orthography) return orthographicSymbols(text, unit === "words");
    if (unit === "bytes") return Array.from(new TextEncoder().encode(text), (byte) => labels[byte]);
    if (unit === "characters") return [...text];
    if (!bpe) return wordsOf(text);
    return (this.bpe ??= new BytePairEncoder(bpe, new Set(labels))).encode(wordsOf(text));
  }

  encode(text: string): number[] {
    const indices = this.symbolsOf(text).map((symbol) => {
      const index = this.indices.get(symbol) ?? this.spec.unknown;
      if (index !== undefined) return index;
      throw new InputError({
        message: `${quote(symbol)} is not in the vocabulary, which has no label for unknown ones.`,
      });
    });
    return [...indices, ...(this.spec.postfix ?? [])];
  }

  /** As RETURNN's search writes them. An index past the labels, as a blank is, gives nothing. */
  spell(indices: readonly number[]): string {
    const { unit, labels } = this.spec;
    const known = indices.filter((index) => index >= 0 && index < labels.length);
    if (unit === "bytes") return new TextDecoder().decode(Uint8Array.from(known));
    return known.map((index) => labels[index]).join(unit === "words" ? " " : "");
  }

  /** For people: with word pieces joined, and without the label that ends a sequence. */
  text(indices: readonly number[]): string {
    const { unit, labels, postfix = [], space } = this.spec;
    const hasPostfix = postfix.every((index, at) => indices.at(at - postfix.length) === index);
    const text = this.spell(
      hasPostfix ? indices.slice(0, indices.length - postfix.length) : indices,
    );
    if (unit === "words") return joinPieces(text);
    return space === undefined ? text : text.replaceAll(labels[space], " ");
  }
}

/** For labels that a dataset lists. RETURNN takes them for characters if they all are. */
export function vocabularyOfLabels(labels: readonly string[]): VocabularySpec {
  if (labels.length === 256 && labels.every((label, at) => label === String.fromCharCode(at)))
    return { unit: "bytes", labels };
  const isCharacters = labels.length < 1000 && labels.every((label) => [...label].length === 1);
  return { unit: isCharacters ? "characters" : "words", labels };
}
