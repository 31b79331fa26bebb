import { dependenciesFirst, findCycles, groupBy } from "../collections";
import type { LayerGroup, Statement } from "../program";
import { receiverOf, targets, uses, variableOf } from "../walk";
import { commonWords, lastWords, pathWords, withListName, withoutNumbers } from "../words";
import { type Block, readBlock } from "./block";
import { partNames } from "./class-names";
import { dependenciesWithin, splitAtBarriers } from "./order";
import { outline } from "./outline";
import type { Workspace } from "./workspace";

interface Piece {
  readonly group: LayerGroup;
  readonly statements: readonly Statement[];
}

/** Makes classes of the innermost subnetworks and loops. Equal ones share a class. */
export function outlineInnermostGroups<Source>(workspace: Workspace<Source>): void {
  const byDepth = groupBy(workspace.groups.values(), ({ path }) => path.split("/").length);
  const groups = new Map(byDepth.get(Math.max(...byDepth.keys()))!.map((g) => [g.path, g]));
  const pieces: Piece[] = [];
  workspace.setBody(gather(workspace, workspace.body, groups, pieces));
  for (const path of groups.keys()) workspace.groups.delete(path);

  const piecesOf = groupBy(pieces, ({ group }) => group);
  const blocks = pieces.flatMap(({ group, statements }) => {
    const block = readBlock(workspace, statements);
    const isWhole = piecesOf.get(group)!.length === 1;
    if (isWhole && adoptSingleCall(workspace, block, group)) return [];
    return deservesClass(workspace, block, group, isWhole) ? [named(block, group)] : [];
  });
  for (const equal of groupBy(blocks, ({ signature }) => signature).values()) {
    const calls = outline(workspace, equal, groupNames(workspace, equal));
    calls.forEach((call, at) => nameOutputs(workspace, call, equal[at]));
  }
  workspace.commit();
}

function named<Source>(block: Block<Source>, group: LayerGroup): Block<Source> {
  const { path, kind, isAuthored } = group;
  const isDecoder = kind === "loop" && path === "output";
  const name = isAuthored ? withListName(path) : path;
  return { ...block, stem: [], path: isDecoder ? "decoder" : name, layers: [path] };
}

/** A subnetwork's `output` is known outside by the subnetwork's name. */
function nameOutputs({ revise }: Workspace, call: Statement, { layers: [path] }: Block): void {
  for (const output of targets(call))
    if (output.hint === `${path}/output`) revise(output, { hint: path });
}

function groupNames(workspace: Workspace, blocks: readonly Block[]): string[] {
  const paths = blocks.map(({ path }) => withoutNumbers(pathWords(path).slice(-2).flat()));
  const own = withoutNumbers(commonWords(blocks.map(({ path }) => lastWords(path))));
  const names = [own, commonWords(paths)].filter((words) => words.join("").length > 1);
  const isOutput =
    own.join() === "output" && blocks[0].statements.some(({ kind }) => kind === "loop");
  if (isOutput) return ["output_decoder"];
  // An item of `encoder/layers` is an `EncoderLayer`.
  const item = /^(layer|block)s$/.exec(own.join())?.[1];
  if (item) {
    const owner = commonWords(paths).slice(0, -1);
    const owned = owner.length > 0 ? [[...owner, item].join("_")] : [];
    return [...owned, ...partNames(workspace, blocks).filter((name) => /_block$/.test(name)), item];
  }
  return [...names.map((words) => words.join("_")), ...partNames(workspace, blocks)];
}

/** A group that is already one call of one module needs no class around that. */
function adoptSingleCall(workspace: Workspace, block: Block, { path }: LayerGroup): boolean {
  const [statement, ...more] = block.statements;
  const [member] = block.members;
  const isCall = member?.parts && variableOf(receiverOf(statement)) === member.variable;
  if (more.length > 0 || !isCall) return false;
  workspace.revise(member.variable, { hint: path });
  workspace.members.set(member.variable, {
    ...workspace.members.get(member.variable)!,
    layer: path,
  });
  for (const output of targets(statement)) workspace.revise(output, { hint: path });
  workspace.replace([statement], [{ ...statement, layer: path }]);
  return true;
}

function deservesClass(
  workspace: Workspace,
  { members, statements }: Block,
  { kind }: LayerGroup,
  isWhole: boolean,
): boolean {
  if (kind === "subnetwork" && isWhole) return members.length > 0 || statements.length > 1;
  // A loop that is the whole net is the model already.
  if (members.length === workspace.members.size) return false;
  const loops = statements.some((statement) => statement.kind === "loop");
  return members.length > (loops ? 0 : 1);
}

/** A loop's class ends with the loop, unless more modules follow. It then has fewer results. */
function withoutAfterthoughts(piece: Piece): Piece {
  const { group, statements } = piece;
  const end = statements.findLastIndex(
    (each) => each.kind !== "assign" || uses(each).some(({ type }) => type === "member"),
  );
  const isLoop = group.kind === "loop" && statements[end]?.kind === "loop";
  return isLoop ? { group, statements: statements.slice(0, end + 1) } : piece;
}

/** Moves each group's statements together, as far as what they depend on allows. */
function gather(
  workspace: Workspace,
  body: readonly Statement[],
  groups: ReadonlyMap<string, LayerGroup>,
  pieces: Piece[],
): Statement[] {
  const groupOf = (statement: Statement): LayerGroup | undefined =>
    groups.get(workspace.scopeOf(statement));
  const inner = body.map((statement) =>
    statement.kind === "loop" && !groupOf(statement)
      ? { ...statement, body: gather(workspace, statement.body, groups, pieces) }
      : statement,
  );
  return splitAtBarriers(inner).flatMap((stretch) => {
    const dependencies = dependenciesWithin(stretch);
    const pieceOf = cutIntoPieces(stretch, dependencies, groupOf);
    const units = stretch.map((statement) => pieceOf.get(statement) ?? statement);
    const statementsOf = (unit: Piece | Statement): readonly Statement[] =>
      "group" in unit ? unit.statements : [unit];
    const order = dependenciesFirst<Piece | Statement>(units, (unit) =>
      statementsOf(unit)
        .flatMap((statement) => dependencies.get(statement)!)
        .map((needed) => pieceOf.get(needed) ?? needed),
    );
    for (const unit of order) if ("group" in unit) pieces.push(withoutAfterthoughts(unit));
    return order.flatMap(statementsOf);
  });
}

/** One piece for each group, or several where its results come back to it by way of other code. */
function cutIntoPieces(
  stretch: readonly Statement[],
  dependencies: ReadonlyMap<Statement, readonly Statement[]>,
  groupOf: (statement: Statement) => LayerGroup | undefined,
): Map<Statement, Piece> {
  const units = new Map(stretch.map((each) => [each, groupOf(each) ?? each] as const));
  const cycles = findCycles(
    stretch.flatMap((each) =>
      dependencies.get(each)!.map((needed) => [units.get(each)!, units.get(needed)!] as const),
    ),
  );
  const stages = new Map<Statement, number>();
  for (const [statement, unit] of units) {
    const stage = (needed: Statement): number => {
      const other = units.get(needed)!;
      if (cycles.get(other) !== cycles.get(unit)) return 0;
      return stages.get(needed)! + (other !== unit && other !== needed ? 1 : 0);
    };
    const needed = dependencies.get(statement)!;
    stages.set(
      statement,
      needed.reduce((most, each) => Math.max(most, stage(each)), 0),
    );
  }
  const pieceOf = new Map<Statement, Piece>();
  for (const [group, all] of groupBy(stretch, groupOf)) {
    if (!group) continue;
    for (const statements of groupBy(all, (each) => stages.get(each)).values()) {
      const piece = { group, statements };
      for (const statement of statements) pieceOf.set(statement, piece);
    }
  }
  return pieceOf;
}
