import { dependenciesFirst, groupBy, Numbering } from "../collections";
import { isBaseDim, sizeOf } from "../dims";
import type { Variable } from "../program";
import type { Revise } from "../revise";
import type { Constant } from "../shaped";
import { calledName, placeholder, reference, rewriteExpression, substituting, uses } from "../walk";
import { commonWords, lastWords, withoutNumbers } from "../words";

/** Makes one dim of several that have the same size, where no tensor then holds it twice. */
export class DimMerger {
  private readonly definitions: Map<Variable, Constant>;
  private readonly statics = new Set<Variable>();
  /** Each set of merged dims, under each of its dims. The first stands for all. */
  private readonly sets = new Map<Variable, Variable[]>();
  private readonly conflicts = new Map<Variable, Set<Variable>>();
  private derivedTwins?: Map<Variable, Variable>;

  constructor(dims: readonly Constant[], distinct: Iterable<readonly Variable[]>) {
    this.definitions = new Map(dims.map((dim) => [dim.variable, dim]));
    for (const dim of dims) {
      const parts = uses(dim.value);
      const known = isBaseDim(dim.value)
        ? sizeOf(dim) !== undefined
        : parts.every((part) => this.statics.has(part));
      if (known) this.statics.add(dim.variable);
    }
    for (const together of distinct) this.keepApart(together);
  }

  isDefined(variable: Variable): boolean {
    return this.definitions.has(variable);
  }

  isStatic(variable: Variable): boolean {
    return this.statics.has(variable);
  }

  /** The dim that now stands for this one. */
  find(dim: Variable): Variable {
    const definition = this.definitions.get(dim);
    if (!definition || isBaseDim(definition.value)) return this.sets.get(dim)?.[0] ?? dim;
    this.derivedTwins ??= this.findDerivedTwins();
    return this.derivedTwins.get(dim)!;
  }

  /** Merges those of the dims that may be merged. */
  mergeEqual(dims: Iterable<Variable>): void {
    const free = [...new Set(dims)].flatMap((dim) => {
      const definition = this.definitions.get(dim);
      return definition && !definition.exported && sizeOf(definition) ? [definition] : [];
    });
    for (const equal of groupBy(
      free,
      (dim) => `${calledName(dim.value)} ${sizeOf(dim)}`,
    ).values()) {
      const kept: Variable[] = [];
      for (const { variable } of equal) {
        // Looking at the first few keeps this linear where very many must stay apart.
        if (!kept.slice(0, 4).some((other) => this.merge(other, variable))) kept.push(variable);
      }
    }
  }

  /** The dims that are left, each after those that it is made of and named for all it stands for. */
  remaining(revise: Revise): Constant[] {
    const merged = substituting((dim) => reference(this.find(dim)));
    const left = new Map<Variable, Constant>();
    for (const dim of this.definitions.values()) {
      const kept = this.find(dim.variable);
      if (kept !== dim.variable) {
        const isShorter = dim.variable.hint.length < kept.hint.length;
        if (isShorter && !isBaseDim(dim.value)) revise(kept, { hint: dim.variable.hint });
        continue;
      }
      left.set(dim.variable, { ...dim, value: rewriteExpression(dim.value, merged) });
      const set = this.sets.get(dim.variable);
      if (set) revise(dim.variable, { sharedHint: sharedHint(set) });
    }
    const order = dependenciesFirst(left.keys(), (dim) =>
      uses(left.get(dim)?.value ?? reference(dim)),
    );
    return order.flatMap((dim) => left.get(dim) ?? []);
  }

  private merge(one: Variable, other: Variable): boolean {
    const [large, small] = [one, other]
      .map((dim) => this.sets.get(dim) ?? [dim])
      .sort((a, b) => b.length - a.length);
    if (large[0] === small[0]) return true;
    const clashes = (dim: Variable): boolean =>
      [...(this.conflicts.get(dim) ?? [])].some((rival) => this.find(rival) === large[0]);
    if (small.some(clashes)) return false;
    this.sets.set(large[0], large);
    for (const dim of small) {
      large.push(dim);
      this.sets.set(dim, large);
    }
    this.derivedTwins = undefined;
    return true;
  }

  private keepApart(together: readonly Variable[]): void {
    const statics = [...new Set(together)].filter((dim) => this.statics.has(dim));
    if (statics.length < 2) return;
    const bases = statics.map((dim) =>
      dependenciesFirst([dim], (part) => uses(this.definitions.get(part)!.value)),
    );
    const size = (dim: Variable): number | undefined => sizeOf(this.definitions.get(dim)!);
    for (const own of bases) {
      const rivals = groupBy(bases.filter((others) => others !== own).flat(), size);
      for (const dim of own.filter(size)) {
        if (!this.conflicts.has(dim)) this.conflicts.set(dim, new Set());
        for (const rival of rivals.get(size(dim)) ?? []) this.conflicts.get(dim)!.add(rival);
      }
    }
  }

  /** Dims that are computed alike from the same dims are the same. */
  private findDerivedTwins(): Map<Variable, Variable> {
    const twins = new Map<Variable, Variable>();
    const firsts = new Map<string, Variable>();
    const ids = new Numbering<Variable>();
    const numbered = substituting((dim) =>
      placeholder(String(ids.of(twins.get(dim) ?? this.sets.get(dim)?.[0] ?? dim))),
    );
    for (const { variable, value, exported } of this.definitions.values()) {
      if (isBaseDim(value)) continue;
      const key = JSON.stringify(rewriteExpression(value, numbered));
      if (!firsts.has(key)) firsts.set(key, variable);
      twins.set(variable, exported ? variable : firsts.get(key)!);
    }
    return twins;
  }
}

function sharedHint(dims: readonly Variable[]): string {
  const shared = commonWords(dims.map(({ hint }) => lastWords(hint)));
  const words = withoutNumbers(shared).length > 0 ? shared : lastWords(dims[0].hint);
  return words.join("_");
}
