import type { Variable } from "../program";
import { variableOf } from "../walk";
import type { Block } from "./block";
import { generalise, type Hole, type Output, type Template, varies } from "./template";
import type { Workspace } from "./workspace";

/** How a row of equal blocks would run as one loop. */
export interface StackPlan<Source = unknown> {
  readonly blocks: readonly Block<Source>[];
  readonly template: Template<Source>;
  /** What each block takes from the one before. */
  readonly carried: ReadonlyMap<Hole, Output>;
  /** The constructor arguments that differ between blocks. */
  readonly differences: readonly Hole[];
  /** A rule gives each block's arguments, so that there could as well be more or fewer blocks. */
  readonly isRegular: boolean;
}

/** Nothing, if a block needs more of the others than what the one before it gives. */
export function planStack<Source>(
  workspace: Workspace<Source>,
  blocks: readonly Block<Source>[],
): StackPlan<Source> | undefined {
  const template = generalise(workspace, blocks);
  const inside = new Set<Variable | undefined>(blocks.flatMap(({ defined }) => defined));
  const carried = new Map<Hole, Output>();
  for (const hole of template.holes) {
    const given = hole.values.map(variableOf);
    if (!given.some((value) => inside.has(value))) continue;
    const output = template.outputs.find(({ values }) =>
      given.every((value, at) => at === 0 || value === values[at - 1]),
    );
    if (!output) return undefined;
    carried.set(hole, output);
  }
  // Equally deep stacks within the blocks get one depth when the blocks become a class.
  const isOneDepth = ({ values }: Hole): boolean => {
    const depths = new Set(values.map((value) => workspace.depths.get(variableOf(value)!)));
    return depths.size === 1 && !depths.has(undefined);
  };
  const differences = template.holes.filter(
    (hole) => hole.isStatic && varies(hole) && !isOneDepth(hole),
  );
  return { blocks, template, carried, differences, isRegular: areRegular(differences) };
}

export const onlyFirstDiffers = ({ keys }: Hole): boolean =>
  keys.every((key, at) => at === 0 || key === keys[1]);

export const isNumbers = ({ values }: Hole): boolean =>
  values.every((value) => value.kind === "literal");

function areRegular(differences: readonly Hole[]): boolean {
  const others = differences.filter((hole) => !isNumbers(hole));
  if (differences.length - others.length > 2 || !others.every(onlyFirstDiffers)) return false;
  // Of two blocks, the second can be repeated only if nothing but its input differs.
  const isInput = ({ slots, variable }: Hole): boolean =>
    variable.type === "dim" && slots.some(({ place }) => place.position === 0 && !place.key);
  return others.every((hole) => hole.keys.length > 2 || (others.length === 1 && isInput(hole)));
}

/** Cuts the blocks where their sizes change. */
export function regularStretches<Source>({
  blocks,
  differences,
}: StackPlan<Source>): Block<Source>[][] {
  const sizes = blocks.map((_, at) => differences.map(({ keys }) => keys[at]).join());
  const stretches: Block<Source>[][] = [];
  let start = 0;
  for (let at = 1; at <= blocks.length; at++) {
    if (at < blocks.length && (at === start + 1 || sizes[at] === sizes[start + 1])) continue;
    stretches.push(blocks.slice(start, at));
    start = at;
  }
  return stretches;
}
