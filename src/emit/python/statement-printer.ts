import type { Assignment, Expression, Guard, Statement, Variable } from "../../program/program";
import { allStatements, type Code, countUses, targets, uses } from "../../program/walk";
import { parameterOf } from "./annotations";
import { BeamOrder } from "./beam-order";
import type { Catalog } from "./catalog";
import { ExpressionPrinter, type Lambda, NoPythonForm } from "./expression-printer";
import { loopLines, repeatLines } from "./loops";
import { lackingHint } from "./refusals";
import { atom, callOf, type Code as Python } from "./syntax";
import { indented, wrappedComment } from "./text";

/** Prints the statements of one function or method. */
export class StatementPrinter extends ExpressionPrinter {
  readonly useCounts: ReadonlyMap<Variable, number>;
  readonly order: BeamOrder;
  private readonly taken: Set<string | undefined>;
  /** Lines that must go before the statement that is being printed. */
  private ahead: string[] = [];
  private layer: string | undefined;

  constructor(
    catalog: Catalog,
    code: readonly Code[],
    private depth: number,
    inputs: readonly Variable[] = [],
  ) {
    super(catalog);
    this.useCounts = countUses(code);
    this.order = new BeamOrder(catalog, code);
    const { constants, functions } = catalog.program;
    const globals = [...constants, ...functions].map(({ variable }) => variable);
    const states = allStatements(code.filter(isStatement)).flatMap((each) =>
      each.kind === "loop" ? each.state.map(({ previous }) => previous) : [],
    );
    const locals = [...this.useCounts.keys()].filter(
      (used) => used.type !== "member" && !states.includes(used),
    );
    this.taken = new Set([...locals, ...inputs, ...globals].map(({ name }) => name));
    if (inputs.some(({ type }) => type === "loop")) this.order.enter(inputs);
  }

  /** The lines that `print` gives, behind their comment and the functions that they need. */
  lines(origin: { layer?: string; comment?: string }, print: () => string[]): string[] {
    const [outer, outerLayer] = [this.ahead, this.layer];
    this.ahead = [];
    this.layer = origin.layer ?? outerLayer;
    try {
      const lines = print();
      const room = this.catalog.pageWidth - 4 * this.depth;
      return [...wrappedComment(origin.comment, room), ...this.ahead, ...lines];
    } catch (error) {
      if (!(error instanceof NoPythonForm)) throw error;
      this.catalog.refusals.push({ layer: this.layer, message: error.message, hint: lackingHint });
      return [];
    } finally {
      [this.ahead, this.layer] = [outer, outerLayer];
    }
  }

  /** A body and its `return`. */
  routine(body: readonly Statement[], result: Expression, comment?: string): string[] {
    const at = body.findLastIndex(({ kind }) => kind === "guard");
    const guard = body[at];
    const lines = this.statements(body.slice(0, Math.max(at, 0)));
    const rest = this.statements(body.slice(Math.max(at, 0)));
    // Where only losses follow a guard, one `return` will do, unless their lines would break.
    const fits = rest.every(({ length }) => length + 4 * this.depth + 4 <= this.catalog.pageWidth);
    if (guard?.kind === "guard" && fits && isSame(guard.result, result, body.slice(at))) {
      const losses = rest.slice(rest.findIndex((line) => line.startsWith("    return ")) + 1);
      lines.push(`if ${this.presence(guard, true)}:`, ...indented(losses));
    } else {
      lines.push(...rest);
    }
    const returns = result.kind !== "list" || result.items.length > 0;
    const ending = returns ? this.lines({ comment }, () => [this.returning(result)]) : [];
    return lines.length + ending.length > 0 ? [...lines, ...ending] : ["pass"];
  }

  protected override lambda(source: Lambda): Python {
    const { parameters, body, result } = source;
    if (body.length === 0) return super.lambda(source);
    const wish =
      parameters.length > 0 ? "combine" : result.kind === "record" ? "compute" : "branch";
    const name = this.freeName(wish);
    const signature = parameters.map((each) => parameterOf(each, this.catalog)).join(", ");
    const { items = [result] } = result.kind === "list" ? result : {};
    const tensors = items.length > 1 ? `tuple[${items.map(() => "Tensor").join(", ")}]` : "Tensor";
    const type = result.kind === "record" ? "dict[str, Tensor]" : tensors;
    const lines = this.nested(() => this.routine(body, result));
    this.ahead.push(`def ${name}(${signature}) -> ${type}:`, ...lines);
    return atom(name);
  }

  freeName(wish: string): string {
    let name = wish;
    for (let count = 2; this.taken.has(name); count++) name = `${wish}${count}`;
    this.taken.add(name);
    return name;
  }

  nested(print: () => string[]): string[] {
    this.depth++;
    const lines = print();
    this.depth--;
    return indented(lines.length > 0 ? lines : ["pass"]);
  }

  statements(body: readonly Statement[]): string[] {
    return body.flatMap((statement) =>
      this.lines(statement, () => {
        switch (statement.kind) {
          case "assign":
            return [this.assignment(statement)];
          case "guard":
            return [
              `if ${this.presence(statement, false)}:`,
              `    ${this.returning(statement.result)}`,
            ];
          case "loop":
            return loopLines(statement, this);
          case "repeat":
            return repeatLines(statement, this);
        }
      }),
    );
  }

  /** Prints the value, once all that it reads belongs to one beam. */
  value(source: Expression): Python {
    // Each of the model's outputs has a beam of its own.
    const isMixed = source.kind !== "record" || source.recordType;
    const kept = new Map<Variable, Python>();
    for (const [older, newer] of isMixed ? this.order.stale(source) : []) {
      const before = this.variable(older);
      const followed = callOf("support.follow", [before, this.variable(newer)]);
      if (this.order.kept.has(older)) {
        kept.set(older, before);
        this.spellings.set(older, followed);
        continue;
      }
      const name = /^\w+$/.test(before.text) ? before.text : this.freeName(`chosen_${older.name}`);
      this.ahead.push(`${name} = ${followed.text}`);
      this.spellings.set(older, atom(name));
    }
    const code = this.print(source);
    for (const [older, before] of kept) this.spellings.set(older, before);
    return code;
  }

  private returning(result: Expression): string {
    const items = result.kind === "list" ? result.items : [result];
    return `return ${items.map((item) => this.value(item).text).join(", ")}`;
  }

  pattern(bound: readonly Variable[], isTuple: boolean): string | undefined {
    const names = bound.map((each) => (this.useCounts.has(each) ? this.variable(each).text : "_"));
    if (names.every((name) => name === "_")) return undefined;
    return isTuple && names.length === 1 ? `(${names[0]},)` : names.join(", ");
  }

  private assignment(statement: Assignment): string {
    const value = this.value(statement.value);
    const bound = targets(statement);
    this.order.made(statement.value, bound);
    const isTuple = !("type" in statement.target);
    const axes = isTuple ? slidAxes(statement.value) : 0;
    if (axes > 0) {
      // As in returnn.frontend, the new dims come as one list.
      const dims = Array.from({ length: axes }, (_, at) => bound[at + 1] ?? unnamed);
      const [tensor, made] = [this.pattern([bound[0]], false), this.pattern(dims, true)];
      return `${tensor || "_"}, ${made ? `(${made})` : "_"} = ${value.text}`;
    }
    const ignored = Array<Variable>(isTuple ? unnamedResults(statement.value, bound) : 0);
    const pattern = this.pattern([...bound, ...ignored.fill(unnamed)], isTuple);
    if (pattern && value.pair && !isTuple) return `${pattern}, _ = ${value.pair}`;
    return pattern ? `${pattern} = ${value.text}` : value.text;
  }

  private presence({ inputs, acceptsSearch }: Guard, isWanted: boolean): string {
    const tests = inputs.map((input) => {
      const { text } = this.variable(input);
      if (input.type !== "target" || acceptsSearch)
        return `${text} is ${isWanted ? "not " : ""}None`;
      return `${isWanted ? "" : "not "}isinstance(${text}, Tensor)`;
    });
    return tests.join(isWanted ? " and " : " or ") || (isWanted ? "True" : "False");
  }
}

const isStatement = (code: Code): code is Statement =>
  "kind" in code && ["loop", "repeat"].includes(code.kind);

/** Whether both give the same values, also after the statements between them have run. */
function isSame(one: Expression, other: Expression, between: readonly Statement[]): boolean {
  const ids = [...new Set([...uses(one), ...uses(other)])];
  const key = (value: Expression): string =>
    JSON.stringify(value, (name, part) => (name === "variable" ? ids.indexOf(part) : part));
  const overwritten = between.flatMap(targets).map(({ overwrites }) => overwrites);
  return (
    between.length > 1 && key(one) === key(other) && !ids.some((id) => overwritten.includes(id))
  );
}

const unnamed: Variable = { type: "dim", hint: "" };

/** For a convolution or pooling over a list of axes: how many those are. */
function slidAxes(value: Expression): number {
  if (value.kind !== "call" || !("name" in value.callee)) return 0;
  const options = ["pool", "forward"].includes(value.callee.name) ? value.args.at(-1) : undefined;
  const axis = options?.kind === "record" && new Map(options.entries).get("axis");
  return axis && axis.kind === "list" ? axis.items.length : 0;
}

/** How many results a call has that returns a tuple, by the name of its function or method. */
const resultCounts: Partial<Record<string, number>> = {
  window: 3,
  topK: 3,
  chunk: 3,
  cumConcat: 3,
};

/** JavaScript lets a pattern leave out the last parts of a tuple; Python must name them all. */
function unnamedResults(value: Expression, bound: readonly Variable[]): number {
  if (value.kind !== "call" || bound.length === 0) return 0;
  const name =
    value.callee.kind === "library" || value.callee.kind === "property" ? value.callee.name : "";
  const count = name === "split" ? bound.length : (resultCounts[name] ?? 2);
  return Math.max(0, count - bound.length);
}
