import { groupBy } from "../collections";
import type { Statement, Variable } from "../program";
import { targets, uses } from "../walk";
import { commonWords, lastWords, parentPath, withoutNumbers } from "../words";
import { type Block, readBlock } from "./block";
import { outline } from "./outline";
import { isFoldable } from "./runs";
import type { Workspace } from "./workspace";

/** With fewer modules in all, a class would be longer than the heads are. */
const fewestModules = 6;
const longestHead = 24;

/** Makes a class of the chains of modules that end a net alike, as those of auxiliary losses do. */
export function shareHeads<Source>(workspace: Workspace<Source>): void {
  let chains = findChains(workspace);
  for (let length = longestHead; length > 1; length--) {
    const blocks = chains
      .filter((chain) => chain.length >= length && callsModule(workspace, chain.at(-length)!))
      .map((chain) => readBlock(workspace, chain.slice(-length)));
    for (const equal of groupBy(blocks, ({ signature }) => signature).values()) {
      const count = equal[0].members.length;
      if (equal.length < 2 || count < 2 || count * equal.length < fewestModules) continue;
      const heads = equal.map(namedAsHead);
      const shared = withoutNumbers(commonWords(heads.map(({ path }) => lastWords(path))));
      outline(workspace, heads, [shared.join("_"), "output_head"]);
      chains = chains.filter(
        (chain) => !equal.some((each) => each.statements.at(-1) === chain.at(-1)),
      );
    }
  }
  workspace.commit();
}

function callsModule({ members }: Workspace, statement: Statement): boolean {
  return uses(statement).some((used) => members.has(used));
}

/** A head is called after what its layers' names start with, or else after its last layer. */
function namedAsHead<Source>(block: Block<Source>): Block<Source> {
  const last = block.statements.at(-1)!.layer ?? "";
  const names = block.members.map(({ layer }) => lastWords(layer ?? ""));
  const shared = commonWords(names);
  const words = withoutNumbers(shared).length > 0 ? shared : lastWords(last);
  const name = [...words.filter((word) => word !== "head"), "head"].join("_");
  return { ...block, path: [parentPath(last), name].filter(Boolean).join("/") };
}

/** For each module that no other follows, the steps before it that serve nothing else. */
function findChains(workspace: Workspace): Statement[][] {
  const { body } = workspace;
  const beforeModules = new Set<Variable>();
  const ends: number[] = [];
  for (const [at, statement] of [...body.entries()].reverse()) {
    const isFollowed = targets(statement).some((made) => beforeModules.has(made));
    const isModule = callsModule(workspace, statement);
    if (isModule && !isFollowed) ends.unshift(at);
    if (isModule || isFollowed) for (const used of uses(statement)) beforeModules.add(used);
  }
  const inputsOf = (statement: Statement): Variable[] =>
    uses(statement).filter(({ type }) => type === "tensor");
  const isLink = (statement: Statement | undefined): statement is Statement =>
    statement?.kind === "assign" && isFoldable(statement) && inputsOf(statement).length === 1;
  const feeds = (statement: Statement, next: Statement): boolean =>
    targets(statement)[0] === inputsOf(next)[0] && workspace.useCount(inputsOf(next)[0]) === 1;
  return ends
    .filter((end) => isLink(body[end]))
    .map((end) => {
      let start = end;
      while (isLink(body[start - 1]) && feeds(body[start - 1], body[start])) start--;
      return body.slice(start, end + 1);
    });
}
