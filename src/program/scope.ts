import type { Spelling } from "./language";

/** Words that tell a name from an equal one, before a number has to. */
const qualifiers = ["other", "extra", "further"];

/** The identifiers that are taken in some part of a file. */
export class Scope {
  private readonly taken: Set<string>;
  private readonly counters = new Map<string, number>();

  constructor(
    readonly spelling: Spelling,
    reserved: readonly string[],
    private readonly outer?: Scope,
  ) {
    this.taken = new Set(reserved);
  }

  /** A scope within this one. */
  inner(reserved: readonly string[] = []): Scope {
    return new Scope(this.spelling, reserved, this);
  }

  /** A scope for the attributes of an object, which hide no variable. */
  attributes(taken: readonly string[] = []): Scope {
    return new Scope(this.spelling, [...this.spelling.reservedAttributes, ...taken]);
  }

  has(name: string): boolean {
    return this.taken.has(name) || (this.outer?.has(name) ?? false);
  }

  /** Takes the first free candidate. A name with `suffixes` needs those forms free too. */
  claim(
    candidates: string[][],
    spell = this.spelling.valueName,
    suffixes: readonly string[] = [],
  ): string {
    const endings = ["", ...suffixes];
    const isFree = (name: string): boolean => endings.every((end) => !this.has(name + end));
    const [best] = candidates;
    const qualified = qualifiers.map((qualifier) => [qualifier, ...best]);
    let name = [...candidates, ...qualified].map((words) => spell(words)).find(isFree);
    while (name === undefined) {
      const count = (this.counters.get(spell(best)) ?? 1) + 1;
      this.counters.set(spell(best), count);
      name = [`${spell(best)}_${count}`].find(isFree);
    }
    for (const end of endings) this.taken.add(name + end);
    return name;
  }
}
