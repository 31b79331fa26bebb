import type { Expression, Member, Repeat, Statement, Variable } from "../program";
import { constant, countUses, reference, substituting, uses, variableOf } from "../walk";
import { rewriteExpression, rewriteMember, rewriteStatement } from "../walk";
import { commonWords, isNumber, lastWords, parentPath, plural, withoutNumbers } from "../words";

import { nameParameter } from "./outline";
import { isNumbers, onlyFirstDiffers, type StackPlan } from "./stack-plan";
import { classOf, type Hole, varies } from "./template";
import type { Workspace } from "./workspace";

/** Turns blocks with at most one member each into a list of modules and a loop over it. */
export function buildStack<Source>(workspace: Workspace<Source>, plan: StackPlan<Source>): void {
  new StackBuilder(workspace, plan).build();
}

/** Whether the user gave the last block's result a name for the whole, such as `encoder`. */
function hasOwnName(last: Variable, all: readonly Variable[]): boolean {
  const words = lastWords(last.hint);
  return last.type === "tensor" && !words.some(isNumber) && lastWords(all[0].hint).some(isNumber);
}

class StackBuilder<Source> {
  private readonly index: Variable = { type: "number", hint: "i", role: "index" };
  /** The constructor counts the blocks apart from the loop in `forward`. */
  private readonly ownIndex: Variable = { type: "number", hint: "i", role: "index" };
  /** What one of the blocks is called. */
  private readonly noun: string[];
  private readonly parent: string;
  private readonly layer: string;
  private readonly depth: Variable;
  private readonly over: Expression;
  private readonly list?: Variable;

  constructor(
    private readonly workspace: Workspace<Source>,
    private readonly plan: StackPlan<Source>,
  ) {
    const { blocks, template } = plan;
    const [member] = template.members;
    const named = blocks.map(({ members, path }) => lastWords(members[0]?.variable.hint ?? path));
    const shared = commonWords(named);
    // A number that all share tells this stack from others; at the start it cannot be a name.
    const stem = shared.join("").length > 1 && !isNumber(shared[0]) ? shared : [];
    const kind = member && variableOf(classOf(member)) ? "block" : "layer";
    this.noun = /^(block|layer)s?$/.test(stem.at(-1) ?? "") ? stem : [...stem, kind];
    this.noun = this.noun.map((word) => word.replace(/^(block|layer)s$/, "$1"));
    this.parent = parentPath(blocks[0].path);
    // A second stack of the same name is called after its first block.
    if (workspace.stackNames.has(this.path(this.noun))) this.noun = [...named[0].slice(0, 4), kind];
    workspace.stackNames.add(this.path(this.noun));
    this.layer = this.path(plural(this.noun));
    const depthHint = `${this.parent}/${["num", ...plural(this.noun)].join("_")}`;
    this.depth = workspace.addGlobal({ type: "number", hint: depthHint });
    workspace.depths.set(this.depth, blocks.length);
    this.list = member && { type: "member", hint: this.layer };
    this.over = reference(this.list ?? this.depth);
  }

  build(): void {
    const { workspace, plan, index, over, layer } = this;
    const { blocks, template } = plan;
    const before: Statement[] = [];
    const fillings = new Map<Variable, Expression>();
    for (const hole of template.holes) {
      if (plan.carried.has(hole)) continue;
      if (!varies(hole)) fillings.set(hole.variable, hole.values[0]);
      else if (!hole.isStatic) fillings.set(hole.variable, this.listInputs(hole, before));
      else if (plan.isRegular) fillings.set(hole.variable, this.ruleFor(hole));
    }
    const fill = substituting((used) => fillings.get(used));
    const [member] = template.members;
    if (member) {
      this.addList(rewriteMember(member, fill));
      workspace.revise(member.variable, { hint: this.noun.at(-1), role: "item" });
    }
    const after: Statement[] = [];
    const repeat: Repeat = {
      kind: "repeat",
      over,
      item: member?.variable,
      index,
      carried: [...plan.carried].map(([hole, output]) => ({
        current: this.nameCarried(hole.variable),
        initial: hole.values[0],
        next: reference(output.variable),
      })),
      body: template.body.map((statement) => rewriteStatement(statement, fill)),
      collected: this.collectOutputs(after),
      layer,
    };
    workspace.replace(
      blocks.flatMap(({ statements }) => statements),
      [...before, repeat, ...after],
    );
  }

  private path(words: readonly string[]): string {
    return `${this.parent && `${this.parent}/`}${words.join("_")}`;
  }

  private addList(item: Member<Source>): void {
    const { workspace, plan, index } = this;
    const library: Expression = { kind: "library", name: "ModuleList" };
    const modules = plan.blocks.map(({ members }) => members[0].value);
    const value: Expression = plan.isRegular
      ? {
          kind: "call",
          callee: { kind: "library", name: "ModuleList.repeat" },
          args: [
            reference(this.depth),
            {
              kind: "lambda",
              parameters: uses(item.value).includes(index) ? [this.ownIndex] : [],
              body: [],
              result: rewriteExpression(
                item.value,
                substituting((used) => (used === index ? reference(this.ownIndex) : undefined)),
              ),
            },
          ],
        }
      : { kind: "new", callee: library, args: [{ kind: "list", items: modules }] };
    workspace.covered.set(this.list!, [
      plan.blocks[0].layers[0],
      plan.blocks.at(-1)!.layers.at(-1)!,
    ]);
    for (const { members } of plan.blocks) workspace.members.delete(members[0].variable);
    workspace.members.set(this.list!, {
      ...item,
      variable: this.list!,
      value,
      itemClass: classOf(item),
      libraryType: undefined,
      weights: {},
      parts: plan.blocks.map(({ members }, at) => [at, members[0]]),
    });
  }

  /** A constructor argument as an expression of the block's position. */
  private ruleFor(hole: Hole): Expression {
    const { values, keys } = hole;
    const index = reference(this.index);
    const firstGoesWithout =
      onlyFirstDiffers(hole) && keys[0] === this.workspace.keyOf(constant(0));
    if (!isNumbers(hole) || firstGoesWithout) {
      const [then, otherwise] = values;
      return { kind: "ifEqual", left: index, right: constant(0), then, otherwise };
    }
    const plain = values.map((value) => ({ ...value, setting: undefined }));
    const listed = plain.slice(0, keys.findLastIndex((key) => key !== keys.at(-1)) + 1);
    nameParameter(this.workspace, hole, this.plan.blocks[0]);
    const hint = `${this.noun.join("_")}/${plural(lastWords(hole.variable.hint)).join("_")}`;
    const id = `${hint} ${keys.join()}`;
    const { numberLists } = this.workspace;
    if (!numberLists.has(id)) {
      const variable = this.workspace.addGlobal({ type: "number", list: true, hint });
      numberLists.set(id, { variable, value: { kind: "list", items: listed } });
    }
    const list = reference(numberLists.get(id)!.variable);
    return { kind: "element", list, index, fallback: plain[plain.length - 1] };
  }

  /** Lists what each block gets from elsewhere. Linking may find that such a list exists. */
  private listInputs({ variable, values }: Hole, before: Statement[]): Expression {
    const list = this.blockList(
      variable,
      values.flatMap((value) => variableOf(value) ?? []),
    );
    const value: Expression = { kind: "list", items: values };
    before.push({ kind: "assign", target: list, value, layer: this.layer, fixes: this.depth });
    return { kind: "element", list: reference(list), index: reference(this.index) };
  }

  private blockList(
    { type, role }: Variable,
    values: readonly Variable[],
    isCarried = false,
  ): Variable {
    const shared = withoutNumbers(commonWords(values.map(({ hint }) => lastWords(hint))));
    const own = shared.filter((word) => !this.noun.includes(word));
    const words =
      type === "tensor"
        ? own.length > 0 && !isCarried
          ? [...new Set(shared)].slice(-2)
          : [...this.noun.slice(-1), "output"]
        : [...new Set(own), ...(type === "state" ? ["state"] : [role ?? type])];
    const list: Variable = { type, list: true, hint: this.path(plural(words)) };
    const { depth, over } = this;
    this.workspace.blockLists.set(list, { length: values.length, depth, over });
    return list;
  }

  private nameCarried(current: Variable): Variable {
    const plain = { tensor: "x", dim: "axis" }[current.type as string] ?? current.hint;
    const hint = `${this.noun.slice(0, -1).join("_") || "block"}/${plain}`;
    this.workspace.revise(current, { hint, role: undefined });
    return current;
  }

  /** Gives the values that are used after the stack to their users. */
  private collectOutputs(after: Statement[]): Repeat["collected"] {
    const { workspace, plan, layer } = this;
    const within = countUses(plan.blocks.flatMap(({ statements }) => statements));
    const escapes = (value: Variable): boolean =>
      workspace.useCount(value) > (within.get(value) ?? 0);
    return plan.template.outputs.flatMap((output) => {
      const current = [...plan.carried].find(([, carried]) => carried === output)?.[0].variable;
      const { values } = output;
      const last = values[values.length - 1];
      if (current && hasOwnName(last, values) && workspace.useCount(last) > 1) {
        after.push({ kind: "assign", target: last, value: reference(current), layer });
      } else if (current) {
        workspace.alias(last, current);
      }
      const picked = current ? values.slice(0, -1) : values;
      if (!picked.some(escapes)) return [];
      const list = this.blockList(output.variable, values, !!current);
      for (const each of current ? [current, last] : [])
        workspace.picks.set(each, { list, position: picked.length });
      picked.forEach((target, position) => {
        if (!escapes(target)) return;
        workspace.picks.set(target, { list, position });
        // With fewer blocks than the old net had, the last one stands in for a missing one.
        const fallback = current && plan.isRegular ? reference(current) : undefined;
        const index = constant(position);
        const value: Expression = { kind: "element", list: reference(list), index, fallback };
        after.push({
          kind: "assign",
          target,
          value,
          layer,
          fixes: fallback ? undefined : this.depth,
        });
      });
      return [{ value: reference(output.variable), target: list }];
    });
  }
}
