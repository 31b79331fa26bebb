import { Numbering } from "../collections";
import type { Expression, Member, Statement, Variable } from "../program";
import type { OptionName } from "../vocabulary";
import { type Leaf, type Place, rewriteMember, rewriteStatement, type Rewriter } from "../walk";

/** Options whose type is a choice of numbers, so that a `number` cannot be passed for them. */
const choices = new Set<string>(["direction" satisfies OptionName]);
/** What says where code came from, rather than what it does. */
const notes = new Set(["layer", "comment", "variable", "parts", "itemClass", "fixes"]);

/** Whether repeats may differ in this leaf. */
export function mayVary(leaf: Leaf, place: Place): boolean {
  if (leaf.kind === "variable") return !["function", "class"].includes(leaf.variable.type);
  return typeof leaf.value === "number" && !choices.has(place.key ?? "");
}

/** Numbers statements so that those that differ only in names, sizes and inputs are equal. */
export class Shapes {
  private readonly numbers = new Numbering<string>();
  private readonly identities = new Numbering<Variable>();
  private readonly known = new WeakMap<Statement | Member, number>();

  constructor(private readonly members: ReadonlyMap<Variable, Member>) {}

  of(statement: Statement): number {
    return this.remember(statement, () => rewriteStatement(statement, this.blanking(true)));
  }

  ofMember(member: Member): number {
    return this.remember(member, () => ({
      ...rewriteMember(member, this.blanking(false)),
      weights: Object.keys(member.weights),
    }));
  }

  private remember(code: Statement | Member, blanked: () => object): number {
    let shape = this.known.get(code);
    if (shape === undefined) {
      const text = JSON.stringify(blanked(), (key, value: unknown) =>
        notes.has(key) ? undefined : value,
      );
      shape = this.numbers.of(text);
      this.known.set(code, shape);
    }
    return shape;
  }

  private blanking(intoMembers: boolean): Rewriter {
    const describe = (leaf: Leaf, place: Place): string => {
      if (leaf.kind === "literal") {
        return mayVary(leaf, place) ? "number" : `=${JSON.stringify(leaf.value)}`;
      }
      const { variable } = leaf;
      if (!mayVary(leaf, place)) return `#${this.identities.of(variable)}`;
      const member = intoMembers ? this.members.get(variable) : undefined;
      return member ? `member ${this.ofMember(member)}` : typeOf(variable);
    };
    return {
      leaf: (leaf, place): Expression => ({ kind: "literal", value: describe(leaf, place) }),
      bind: (variable) => ({ type: variable.type, hint: typeOf(variable) }),
    };
  }
}

const typeOf = ({ type, list }: Variable): string => (list ? `${type}[]` : type);
