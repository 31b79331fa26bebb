// Walks Python's syntax tree. It can reach nothing but the values that it is handed, so no code runs.
import type { Block, Expression, ForClause, Statement } from "../../read/python/ast";
import { lambdaAsFunction } from "../../read/python/syntax";
import { attributeOf } from "./builtins";
import { Closure } from "./closure";
import type { Environment } from "./environment";
import { itemOf, operate, positionIn, textOf } from "./operators";
import {
  apply,
  type Arguments,
  asList,
  asText,
  checkLength,
  ellipsis,
  Float,
  isTrue,
  plain,
  type Py,
  PyObject,
  PythonError,
  Slice,
  unfit,
  Untranslatable,
} from "./values";

const mostSteps = 200_000;
const mostDepth = 400;

/** Calls that only log, check or find modules. Their arguments need no translation. */
const withoutEffect = /^(print|sys\.path\.\w+|(\w+\.)*summary\.\w+|\w+\.set_shape)$/;

/** The same for operations, which code may hand on to `tf.control_dependencies`. */
const onlyChecks = /^tf\.(\w+\.)*(Assert|assert_\w+|print)$/;

type Exit = "break" | "continue" | { readonly result: Py } | undefined;
type Of<Kind extends Expression["kind"]> = Expression & { kind: Kind };

export class Interpreter {
  private steps = 0;
  private depth = 0;

  constructor(private readonly importName: (dottedName: string) => Py) {}

  evaluate(expression: Expression, scope: Environment): Py {
    return this.counted(() => this.valueOf(expression, scope));
  }

  runBody(body: Block, scope: Environment): Py {
    const exit = this.runBlock(body, scope);
    return typeof exit === "object" ? exit.result : null;
  }

  private counted<T>(step: () => T): T {
    if (++this.steps > mostSteps) throw new Untranslatable(`it takes more than ${mostSteps} steps`);
    if (this.depth >= mostDepth) throw new Untranslatable(`it nests more than ${mostDepth} deep`);
    this.depth++;
    try {
      return step();
    } finally {
      this.depth--;
    }
  }

  private valueOf(expression: Expression, scope: Environment): Py {
    const value = (part: Expression | undefined): Py => (part ? this.evaluate(part, scope) : null);
    switch (expression.kind) {
      case "number":
        return expression.isFloat ? new Float(expression.value) : expression.value;
      case "string":
      case "constant":
        return expression.value;
      case "fstring":
        return this.interpolated(expression, scope);
      case "ellipsis":
        return ellipsis;
      case "name":
        return scope.get(expression.name);
      case "attribute":
        return attributeOf(value(expression.object), expression.name);
      case "subscript":
        return itemOf(value(expression.object), value(expression.index));
      case "slice":
        return new Slice(value(expression.lower), value(expression.upper), value(expression.step));
      case "call":
        if (onlyChecks.test(dottedName(expression.callee))) return null;
        return apply(value(expression.callee), this.argumentsOf(expression, scope));
      case "unary":
        return unaryResult(expression.operator, plain(value(expression.operand)));
      case "binary":
        return operate(expression.operator, value(expression.left), value(expression.right));
      case "logical": {
        const left = value(expression.left);
        return isTrue(left) === (expression.operator === "or") ? left : value(expression.right);
      }
      case "compare":
        return this.compared(expression, scope);
      case "conditional":
        return value(isTrue(value(expression.test)) ? expression.whenTrue : expression.whenFalse);
      case "tuple":
      case "list":
      case "set":
        return this.items(expression.items, scope);
      case "dict":
        return new Map(
          expression.entries.flatMap(({ key, value: item }): [Py, Py][] =>
            key ? [[value(key), value(item)]] : entriesOf(value(item)),
          ),
        );
      case "comprehension":
        return this.comprehend(expression.clauses, scope.inner(), (inner) =>
          this.evaluate(expression.element, inner),
        );
      case "dictComprehension":
        return new Map(
          this.comprehend(expression.clauses, scope.inner(), (inner): [Py, Py] => [
            this.evaluate(expression.key, inner),
            this.evaluate(expression.value, inner),
          ]),
        );
      case "lambda":
        return new Closure(this, lambdaAsFunction(expression), scope);
      case "walrus":
        scope.set(expression.name, value(expression.value));
        return scope.get(expression.name);
      default:
        throw new Untranslatable(`Python's ${expression.kind} expression has no translation`);
    }
  }

  private interpolated({ parts }: Of<"fstring">, scope: Environment): string {
    const texts = parts.map((part) => {
      if (typeof part === "string") return part;
      if (part.format) throw new Untranslatable(`the format ${part.format} has no translation`);
      return textOf(this.evaluate(part.value, scope));
    });
    checkLength(texts.reduce((total, text) => total + text.length, 0));
    return texts.join("");
  }

  private items(expressions: readonly Expression[], scope: Environment): Py[] {
    const items = expressions.flatMap((item) =>
      item.kind === "starred"
        ? asList(this.evaluate(item.value, scope))
        : [this.evaluate(item, scope)],
    );
    checkLength(items.length);
    return items;
  }

  private argumentsOf({ args, keywords }: Of<"call">, scope: Environment): Arguments {
    const positional = this.items(args, scope);
    const named = keywords.flatMap(({ name, value }): [string, Py][] => {
      const given = this.evaluate(value, scope);
      return name ? [[name, given]] : entriesOf(given).map(([key, item]) => [asText(key), item]);
    });
    return { positional, keywords: new Map(named) };
  }

  private compared({ operands, operators }: Of<"compare">, scope: Environment): Py {
    let left = this.evaluate(operands[0], scope);
    let result: Py = true;
    for (const [index, operator] of operators.entries()) {
      if (!isTrue(result)) break;
      const right = this.evaluate(operands[index + 1], scope);
      [left, result] = [right, operate(operator, left, right)];
    }
    return result;
  }

  private comprehend<T>(
    clauses: readonly ForClause[],
    scope: Environment,
    make: (scope: Environment) => T,
  ): T[] {
    if (clauses.length === 0) return [make(scope)];
    const [{ target, iterable, conditions }, ...rest] = clauses;
    return asList(this.evaluate(iterable, scope)).flatMap((item) => {
      this.counted(() => this.assign(target, item, scope));
      const isWanted = conditions.every((condition) => isTrue(this.evaluate(condition, scope)));
      return isWanted ? this.comprehend(rest, scope, make) : [];
    });
  }

  private assign(target: Expression, value: Py, scope: Environment): void {
    if (target.kind === "name") {
      if (value instanceof PyObject) value.assignedTo?.(target.name);
      return scope.set(target.name, value);
    }
    if (target.kind === "starred") return this.assign(target.value, value, scope);
    if (target.kind === "tuple" || target.kind === "list") {
      const items = [...asList(value)];
      const star = target.items.findIndex(({ kind }) => kind === "starred");
      const spare = items.length - target.items.length + 1;
      if (star >= 0 && spare >= 0) items.splice(star, spare, items.slice(star, star + spare));
      if (items.length !== target.items.length) {
        throw new PythonError(
          `${items.length} values are assigned to ${target.items.length} names`,
        );
      }
      return target.items.forEach((part, index) => this.assign(part, items[index], scope));
    }
    if (target.kind !== "subscript")
      throw new Untranslatable("setting an attribute has no translation");
    const [container, index] = [target.object, target.index].map((part) =>
      this.evaluate(part, scope),
    );
    if (container instanceof Map) container.set(index, value);
    else if (Array.isArray(container)) container[positionIn(container.length, index)] = value;
    else throw unfit(container, "a list or a dict");
  }

  private runBlock(block: Block, scope: Environment): Exit {
    for (const statement of block) {
      const exit = this.counted(() => this.run(statement, scope));
      if (exit) return exit;
    }
    return undefined;
  }

  private run(statement: Statement, scope: Environment): Exit {
    const value = (part: Expression | undefined): Py => (part ? this.evaluate(part, scope) : null);
    switch (statement.kind) {
      case "expression":
        if (
          statement.value.kind !== "call" ||
          !withoutEffect.test(dottedName(statement.value.callee))
        )
          value(statement.value);
        return undefined;
      case "assign": {
        const result = value(statement.value);
        for (const target of statement.targets) this.assign(target, result, scope);
        return undefined;
      }
      case "augmentedAssign": {
        const old = value(statement.target);
        const result = operate(statement.operator, old, value(statement.value));
        // Python changes a list in place, which its other names see.
        if (Array.isArray(old) && Array.isArray(result)) old.splice(0, old.length, ...result);
        else this.assign(statement.target, result, scope);
        return undefined;
      }
      case "return":
        return { result: value(statement.value) };
      case "if":
        return this.runBlock(
          isTrue(value(statement.test)) ? statement.body : statement.orElse,
          scope,
        );
      case "while":
        return this.repeat(statement, scope, () => isTrue(value(statement.test)));
      case "for": {
        const items = asList(value(statement.iterable)).values();
        return this.repeat(statement, scope, () => {
          const next = items.next();
          if (!next.done) this.assign(statement.target, next.value, scope);
          return !next.done;
        });
      }
      case "with":
        for (const { context, target } of statement.items) {
          const entered = value(context);
          if (target) this.assign(target, entered, scope);
        }
        return this.runBlock(statement.body, scope);
      case "try":
        if (statement.body.some(({ kind }) => kind !== "import")) break;
        return this.runBlock(
          [...statement.body, ...statement.orElse, ...statement.finalBody],
          scope,
        );
      case "import":
        for (const { name, alias } of statement.names) {
          const path = statement.from
            ? `${statement.from}.${name}`
            : alias
              ? name
              : name.split(".")[0];
          scope.set(alias ?? name.split(".")[0], this.importName(path));
        }
        return undefined;
      case "def":
        scope.set(statement.name, new Closure(this, statement, scope));
        return undefined;
      case "break":
      case "continue":
        return statement.kind;
      case "assert":
      case "pass":
      case "del":
        if (statement.kind === "del" && statement.target.kind !== "name") break;
        return undefined;
    }
    throw new Untranslatable(`Python's ${statement.kind} statement has no translation`);
  }

  private repeat(
    loop: { body: Block; orElse: Block },
    scope: Environment,
    advance: () => boolean,
  ): Exit {
    while (advance()) {
      const exit = this.runBlock(loop.body, scope);
      if (exit === "break") return undefined;
      if (typeof exit === "object") return exit;
    }
    return this.runBlock(loop.orElse, scope);
  }
}

function unaryResult(operator: Of<"unary">["operator"], operand: Py): Py {
  if (operator === "not") return !isTrue(operand);
  if (operator === "+") return operand;
  if (operand instanceof PyObject && operand.negate) return operand.negate(operator);
  return operate("-", operator === "-" ? 0 : -1, operand);
}

function entriesOf(value: Py): [Py, Py][] {
  if (value instanceof Map) return [...value];
  throw unfit(value, "a dict");
}

function dottedName(expression: Expression): string {
  if (expression.kind === "attribute") return `${dottedName(expression.object)}.${expression.name}`;
  return expression.kind === "name" ? expression.name : "?";
}
