import type { Spelling } from "../language";
import { candidatesFor } from "../naming/candidates";
import type { Expression, Variable } from "../program";
import { Scope } from "../scope";
import type { RecordType } from "../shaped";
import { reference } from "../walk";

/** Whether a field, a parameter or a result can be declared for it. */
export function canPass({ type, optional }: Variable): boolean {
  return ["tensor", "dim", "state", "number", "record"].includes(type) && !optional;
}

/** A variable like this one, for another method. */
export function likeness({ type, hint, role, list, instanceOf }: Variable): Variable {
  return { type, hint, role, list, instanceOf };
}

export interface Field {
  /** The variable whose value it holds. */
  readonly holds: Variable;
  /** What to call it, if not as that variable. */
  readonly hint?: string;
}

/** A record type whose fields stand for variables that cross from one method to another. */
export class Bundle {
  readonly type: RecordType;
  readonly held: readonly Variable[];

  constructor(
    { hint, owner, comment }: Pick<RecordType, "owner" | "comment"> & { hint: string },
    fields: readonly Field[],
    spelling: Spelling,
  ) {
    const keys = new Scope(spelling, spelling.reservedAttributes);
    const named = ({ holds, hint: own }: Field): Variable => {
      const wishes = [...(own ? [{ ...holds, hint: own, role: undefined }] : []), holds];
      const name = keys.claim(
        wishes.flatMap((wish) => candidatesFor(wish).slice(0, wish === holds ? undefined : 1)),
      );
      return { ...likeness(holds), name };
    };
    this.held = fields.map(({ holds }) => holds);
    this.type = { variable: { type: "class", hint }, owner, comment, fields: fields.map(named) };
  }

  variable(hint: string, role?: string): Variable {
    return { type: "record", hint, role, instanceOf: reference(this.type.variable) };
  }

  /** A record of these values; by default, of the variables that the fields stand for. */
  made(values: readonly Expression[] = this.held.map(reference)): Expression {
    const entries = this.type.fields.map(({ name }, at) => [name!, values[at]] as const);
    return { kind: "record", entries, recordType: this.type.variable };
  }

  /** How to read each of these variables from such a record. */
  reading(
    record: Expression,
    variables: readonly (Variable | undefined)[] = this.held,
  ): (readonly [Variable, Expression])[] {
    return this.type.fields.flatMap(({ name }, at) => {
      const variable = variables[at];
      const field: Expression = { kind: "property", owner: record, name: name! };
      return variable ? [[variable, field] as const] : [];
    });
  }
}
