import type { Assignment, LoopState, LoopStatement, Statement, Variable } from "../program";
import { allStatements, reference, targets, variableOf } from "../walk";
import type { Workspace } from "./workspace";

/** Lets stacks hand each other whole lists, and a loop keep one list of states for a stack. */
export function linkLists(workspace: Workspace): void {
  for (const statement of allStatements(workspace.body)) {
    if (!isInputList(statement)) continue;
    const source = listOf(workspace, itemsOf(statement));
    if (!source) continue;
    workspace.alias(targets(statement)[0], source);
    workspace.mergeDepths(statement.fixes!, workspace.blockLists.get(source)!.depth);
    workspace.replace([statement], []);
  }
  workspace.commit();

  for (const loop of allStatements(workspace.body)) {
    if (loop.kind !== "loop") continue;
    const joined = loop.body
      .filter(isInputList)
      .reduce((current, list) => joinStates(workspace, current, list), loop);
    if (joined !== loop) workspace.replace([loop], [joined]);
  }
  workspace.commit();

  for (const statement of workspace.sequences().flat()) {
    const [target] = targets(statement);
    const isPick = statement.kind === "assign" && workspace.picks.has(target);
    if (isPick && workspace.useCount(target) === 0) workspace.replace([statement], []);
  }
  workspace.commit();
}

function isInputList(statement: Statement): statement is Assignment {
  return statement.kind === "assign" && !!statement.fixes && statement.value.kind === "list";
}

function itemsOf({ value }: Assignment): (Variable | undefined)[] {
  return value.kind === "list" ? value.items.map(variableOf) : [];
}

/** The list that holds just these values, in this order. */
function listOf(workspace: Workspace, items: (Variable | undefined)[]): Variable | undefined {
  const picks = items.map((item) => item && workspace.picks.get(item));
  const list = picks[0]?.list;
  const isWhole = list && workspace.blockLists.get(list)!.length === items.length;
  const inOrder = picks.every((pick, at) => pick?.list === list && pick?.position === at);
  return isWhole && inOrder ? list : undefined;
}

function joinStates(workspace: Workspace, loop: LoopStatement, input: Assignment): LoopStatement {
  const byVariable = new Map<unknown, LoopState>(loop.state.map((each) => [each.previous, each]));
  const items = itemsOf(input);
  const states = items.flatMap((item) => byVariable.get(item) ?? []);
  const isOwn = ({ previous, last }: LoopState): boolean =>
    workspace.useCount(previous) === 1 && !last;
  if (states.length < items.length || !states.every(isOwn)) return loop;
  const next = listOf(
    workspace,
    states.map((each) => variableOf(each.next)),
  );
  if (!next || new Set(states.map(({ initial }) => workspace.keyOf(initial))).size > 1) return loop;

  const [previous] = targets(input);
  const { over, depth } = workspace.blockLists.get(previous)!;
  workspace.mergeDepths(depth, workspace.blockLists.get(next)!.depth);
  const index: Variable = { type: "number", hint: "i", role: "index" };
  // A subnetwork's list of modules stays within its class, so the loop counts by the depth.
  const count = workspace.scopeOf(input) === workspace.scopeOf(loop) ? over : reference(depth);
  const joined: LoopState = {
    previous,
    initial: { kind: "times", count, index, item: states[0].initial },
    next: reference(next),
  };
  const gone = new Set(states);
  return {
    ...loop,
    state: [...loop.state.filter((each) => !gone.has(each)), joined],
    body: loop.body.filter((statement) => statement !== input),
  };
}
