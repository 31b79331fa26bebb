import type { Expression, Literal, Variable } from "../../program/program";
import { calledName, uses, variableOf } from "../../program/walk";
import { quote } from "../../support/problems";
import type { Catalog, Construction } from "./catalog";
import { supports } from "./support-library";
import { atom, attributeOf, callOf, type Code, conditional, infix, operand } from "./syntax";
import { functionRule, moduleForms } from "./table";
import { dimMethods } from "./table/dims";
import type { Call, ModuleForm } from "./table/rule";
import { numberText, pythonName, quoted } from "./text";

type Invocation = Extract<Expression, { kind: "call" | "new" }>;
export type Lambda = Extract<Expression, { kind: "lambda" }>;

/** The program has something that Python lacks. */
export class NoPythonForm extends Error {}

const constants: Partial<Record<string, string>> = {
  batchDim: "batch_dim",
  singleStepDim: "single_step_dim",
};

/** The values of nn's options that are spelled otherwise. Folding may have moved them anywhere. */
const choices =
  /^(arg(Max|Min)|logSumExp|logProbs|fan(In|Out|Avg)|truncatedNormal|perGate|sameStatic|rnaWithRepeats)$/;
/** Their texts are names from the net. */
const takingNames = new Set(["FeatureDim", "SpatialDim", "markAsLoss", "carriedState"]);

function literalCode(value: Literal): Code {
  if (typeof value === "string") return atom(quoted(value));
  if (typeof value !== "number") return atom(value === null ? "None" : value ? "True" : "False");
  const text = numberText(value);
  return { text, outermost: text.startsWith("-") ? "unary" : "atom" };
}

export class ExpressionPrinter {
  /** How to spell the variables that are not plain identifiers here. */
  readonly spellings = new Map<Variable, Code>();

  constructor(protected readonly catalog: Catalog) {}

  variable(variable: Variable): Code {
    const own = variable.narrows && !this.spellings.has(variable) ? variable.narrows : variable;
    if (own.name === undefined && !this.spellings.has(own))
      throw new Error(`Nothing defines the value for ${variable.hint}.`);
    return this.spellings.get(own) ?? atom(own.name!);
  }

  readonly print = (source: Expression): Code => {
    const { print } = this;
    switch (source.kind) {
      case "literal": {
        const { value } = source;
        return literalCode(
          typeof value === "string" && choices.test(value) ? pythonName(value) : value,
        );
      }
      case "variable":
        return this.variable(source.variable);
      case "self":
        return atom("self");
      case "library":
        return atom(constants[source.name] ?? this.functionName(source.name));
      case "property":
        return this.property(source.owner, source.name);
      case "call":
        return this.call(source);
      case "new":
        return this.construction(source);
      case "list":
        return atom(`[${source.items.map((item) => print(item).text).join(", ")}]`);
      case "record": {
        const { entries, spread, recordType } = source;
        if (recordType) return callOf(recordType.name!, this.fields(recordType.name!, entries));
        const items = entries.map(([key, value]) => `${quoted(key)}: ${print(value).text}`);
        return atom(
          `{${[...items, ...(spread ? [`**${operand(print(spread))}`] : [])].join(", ")}}`,
        );
      }
      case "arithmetic": {
        const [left, right] = [print(source.left), print(source.right)];
        if (source.operator !== "??") return infix(left, source.operator, right);
        return conditional(right, `${operand(left)} is None`, left);
      }
      case "lambda":
        return this.lambda(source);
      case "element": {
        const [list, index] = [operand(print(source.list)), print(source.index).text];
        const element = atom(`${list}[${index}]`);
        if (!source.fallback) return element;
        return conditional(element, `${index} < len(${list})`, print(source.fallback));
      }
      case "ifEqual": {
        const test = infix(print(source.left), "==", print(source.right)).text;
        return conditional(print(source.then), test, print(source.otherwise));
      }
      case "times": {
        const count = print(source.count).text;
        const isList = this.catalog.declarationOf(source.count)?.type === "member";
        const index = uses(source.item).includes(source.index) ? source.index.name : "_";
        const over = !isList ? `range(${count})` : index === "_" ? count : `range(len(${count}))`;
        return atom(`[${print(source.item).text} for ${index} in ${over}]`);
      }
    }
  };

  /** The form of one of nn's classes that takes these arguments, and the code that makes it. */
  formOf(made: Construction): { form: ModuleForm; code: Code } {
    const name = calledName(made)!;
    const call = this.callOf(made);
    for (const form of moduleForms(name)) {
      const code = form.make(call);
      if (code) return { form, code };
    }
    throw refusal(name, call);
  }

  /** The form of a module of nn that the code refers to; nothing for the program's own. */
  formOfModule(module: Expression): ModuleForm | undefined {
    const made = this.catalog
      .originsOf(module)
      .flatMap((origin) =>
        origin.kind === "new" && origin.callee.kind === "library" ? origin : [],
      );
    const plain = new ExpressionPrinter(this.catalog);
    const [form, ...others] = made.map((each) => plain.formOf(each).form);
    if (others.some((other) => other.forward !== form.forward))
      throw new NoPythonForm("modules that are called alike need different classes in Python");
    return form;
  }

  protected lambda({ parameters, result }: Lambda): Code {
    const names = parameters.map(({ name }) => ` ${name}`).join(",");
    return { text: `lambda${names}: ${this.print(result).text}`, outermost: "lambda" };
  }

  /** By position while each value is called what its field is, and by keyword after that if there is room. */
  private fields(type: string, entries: readonly (readonly [string, Expression])[]): string[] {
    const values = entries.map(([, value]) => this.print(value).text);
    const firstOther = entries.findIndex(
      ([key], at) => values[at].replace(/^\w+\.(?=\w+$)/, "") !== key,
    );
    const named = values.map((value, at) =>
      firstOther >= 0 && at >= firstOther ? `${entries[at][0]}=${value}` : value,
    );
    const fits = (parts: string[]): boolean =>
      `return ${type}(${parts.join(", ")})`.length <= this.catalog.pageWidth - 8;
    return !fits(named) && fits(values) ? values : named;
  }

  /** A function that is passed on, such as an activation. */
  private functionName(name: string): string {
    const call = this.callOf({ kind: "call", callee: { kind: "self" }, args: [] });
    const code = functionRule(name)(call);
    if (!code) throw refusal(name, call);
    return code.text.replace(/\(\)$/, "");
  }

  private property(owner: Expression, name: string): Code {
    const { catalog } = this;
    const code = this.print(owner);
    if (name === "size" && catalog.isDim(owner)) return attributeOf(code, "dimension");
    if (/^\d+$/.test(name)) return atom(`${operand(code)}[${name}]`);
    const isOwn =
      catalog.declarationOf(owner)?.type === "record" ||
      catalog.originsOf(owner).some((origin) => catalog.classOf(origin));
    if (isOwn) return attributeOf(code, name);
    return attributeOf(code, this.formOfModule(owner)?.weights?.[name]?.name ?? pythonName(name));
  }

  private construction(made: Construction): Code {
    const own = variableOf(made.callee);
    const args = made.args.flatMap((arg) => (arg.kind === "list" && !own ? arg.items : arg));
    if (calledName(made) === "ModuleList") return callOf("rf.ModuleList", args.map(this.print));
    if (!own) return this.formOf(made).code;
    const options = this.catalog.takingOptions.has(own) ? ["options"] : [];
    return callOf(own.name!, [...options, ...made.args.map(this.print)]);
  }

  private call(source: Extract<Expression, { kind: "call" }>): Code {
    const { callee, args } = source;
    const { catalog, print } = this;
    if (callee.kind !== "property" && callee.kind !== "library")
      return callOf(operand(print(callee)), args.map(print));
    const { name } = callee;
    if (name === "ModuleList.repeat") return this.repeated(args[0], args[1] as Lambda);
    const owner = callee.kind === "property" ? callee.owner : undefined;
    const isOwn = owner && catalog.originsOf(owner).some((origin) => catalog.classOf(origin));
    if (owner && (isOwn || owner.kind === "self")) return this.ownMethod(owner, name, args);
    const call = this.callOf(source, owner);
    const rule = owner && catalog.isDim(owner) ? dimMethods[name] : functionRule(name);
    const code = name === "forward" ? this.forward(call) : rule?.(call);
    if (!code) throw refusal(name, call);
    return code;
  }

  private forward(call: Call): Code | undefined {
    const rule = this.formOfModule(call.module!)?.forward;
    if (rule) return rule(call);
    const callee = operand(this.print(call.module!));
    return callOf(callee, [...call.args.map(this.print), ...call.keywords()]);
  }

  /** A `forward` with many inputs takes some in a first record, which become its keywords. */
  private ownMethod(owner: Expression, name: string, args: readonly Expression[]): Code {
    const callee = name === "forward" ? this.print(owner) : attributeOf(this.print(owner), name);
    const [first] = args;
    const named = first?.kind === "record" && !first.recordType ? first.entries : undefined;
    const keywords = named?.map(([key, value]) => `${key}=${this.print(value).text}`) ?? [];
    return callOf(operand(callee), [...args.slice(named ? 1 : 0).map(this.print), ...keywords]);
  }

  private repeated(count: Expression, { parameters, result }: Lambda): Code {
    const loop = `for ${parameters[0]?.name ?? "_"} in range(${this.print(count).text})`;
    return callOf("rf.ModuleList", [`${operand(this.print(result), "==")} ${loop}`]);
  }

  private callOf(source: Invocation, owner?: Expression): Call {
    const { optionGroups } = this.catalog;
    const last = source.args.at(-1);
    const record = last?.kind === "record" && !last.recordType ? last : undefined;
    const group = variableOf(record ? record.spread : last);
    const shared = (group && optionGroups.get(group)?.entries) ?? [];
    const options = new Map([...(record?.entries ?? []), ...shared]);
    const args = record || shared.length > 0 ? source.args.slice(0, -1) : source.args;
    const name = calledName(source) ?? "";
    const marks = source.kind === "call" ? source.marks : undefined;
    const print = (part: Expression): Code =>
      takingNames.has(name) && part.kind === "literal" ? literalCode(part.value) : this.print(part);
    return {
      args: owner && name !== "forward" ? [owner, ...args] : args,
      options,
      module: name === "forward" ? owner : undefined,
      has: (hazard) => marks?.includes(hazard) ?? false,
      print,
      supports,
      keywords: (...without) => {
        const isWhole = shared.length > 0 && shared.every(([key]) => !without.includes(key));
        const own = (isWhole ? (record?.entries ?? []) : [...options])
          .filter(([key]) => !without.includes(key))
          .map(([key, value]) => `${pythonName(key)}=${this.print(value).text}`);
        return isWhole ? [...own, `**${this.variable(group!).text}`] : own;
      },
    };
  }
}

function refusal(name: string, { options }: Call): NoPythonForm {
  const given = options.size > 0 ? ` with ${[...options.keys()].map(quote).join(", ")}` : "";
  return new NoPythonForm(`nn.${name}${given} has no Python form`);
}
