import type { Assignment, Expression, Member, Statement, Variable } from "../program";
import { type Draft, type ModuleClass, routinesOf } from "../shaped";
import type { CalledName } from "../vocabulary";
import { everyStatement, mapBodies, receiverOf, variableOf } from "../walk";

export type Call = Extract<Expression, { args: unknown }>;
export type CallStatement = Assignment & { readonly value: Call };

export const self: Expression = { kind: "self" };

export function methodCall(owner: Expression, name: string, args: readonly Expression[]): Call {
  return { kind: "call", callee: { kind: "property", owner, name }, args };
}

export function isCall(statement: Statement): statement is CallStatement {
  return statement.kind === "assign" && statement.value.kind === "call";
}

/** Changes each statement, however deep it stands. */
export function mapStatements(
  body: readonly Statement[],
  change: (statement: Statement) => Statement,
): Statement[] {
  return body.map((each) => change(mapBodies(each, (inner) => mapStatements(inner, change))));
}

/** Knows the class of each module that a program calls. */
export class Callees {
  /** For a list of modules, that of its items. */
  private readonly types = new Map<Variable | undefined, Expression | undefined>();
  private readonly calls: CallStatement[] = [];

  constructor({ classes, model }: Draft) {
    for (const each of [...classes, model]) {
      for (const parameter of each.parameters) this.types.set(parameter, parameter.instanceOf);
      for (const member of each.members) this.types.set(member.variable, this.typeOf(member));
      for (const statement of routinesOf(each).flatMap(({ body }) => everyStatement(body))) {
        if (statement.kind === "repeat" && statement.item)
          this.types.set(statement.item, this.types.get(variableOf(statement.over)));
        else if (isCall(statement)) this.calls.push(statement);
      }
    }
  }

  private typeOf({ itemClass, libraryType, value }: Member): Expression | undefined {
    if (itemClass) return itemClass;
    if (libraryType) return { kind: "library", name: libraryType };
    return value.kind === "new" ? value.callee : this.types.get(variableOf(value));
  }

  private typeCalledBy(statement: Statement): Expression | undefined {
    const receiver = receiverOf(statement);
    const module = variableOf(receiver?.kind === "element" ? receiver.list : receiver);
    return module && this.types.get(module);
  }

  /** The class of the program that a statement calls a method of. */
  ownClass(statement: Statement): Variable | undefined {
    return variableOf(this.typeCalledBy(statement));
  }

  libraryClass(statement: Statement): CalledName | undefined {
    const type = this.typeCalledBy(statement);
    return type?.kind === "library" ? type.name : undefined;
  }

  callsOf({ variable }: ModuleClass): CallStatement[] {
    return this.calls.filter((statement) => this.ownClass(statement) === variable);
  }
}
