import { groupBy } from "../collections";
import { isBaseDim } from "../dims";
import type { Language } from "../language";
import type { Variable } from "../program";
import { revising } from "../revise";
import type { Draft } from "../shaped";
import { calledName, isKindOf, uses } from "../walk";
import { lastWords, parentPath, withoutNumbers } from "../words";
import { shareBranches } from "./branches";
import { foldConditions, inlineTrainFlags } from "./conditions";
import { DimMerger } from "./dim-merger";
import { evenOutBlocks } from "./even-out";
import { foldRuns } from "./fold-runs";
import { outlineInnermostGroups } from "./groups";
import { shareHeads } from "./heads";
import { linkLists } from "./link-lists";
import { orderByDataFlow } from "./order";
import { Workspace } from "./workspace";

/** Each round finds the blocks that are made of the last round's. Real nets need four or five. */
const mostRounds = 12;

/** Makes classes of subnetworks, loops and repeated blocks, and stacks of rows of equal blocks. */
export function foldStructure<Source>(draft: Draft<Source>, { layout }: Language): Draft<Source> {
  return revising(draft, (copy, revise) => {
    const dims = new DimMerger(copy.constants, copy.unfolded?.distinctDims ?? []);
    const workspace = new Workspace(copy, dims, layout, revise);
    mergeSiblingDims(copy, dims);
    inlineTrainFlags(workspace);
    foldConditions(workspace);
    orderByDataFlow(workspace);
    evenOutBlocks(workspace);
    foldRepetition(workspace);
    while (workspace.groups.size > 0) {
      outlineInnermostGroups(workspace);
      foldRepetition(workspace);
    }
    shareHeads(workspace);
    return workspace.finish();
  });
}

function foldRepetition(workspace: Workspace): void {
  shareBranches(workspace);
  for (let round = 0; round < mostRounds && foldRuns(workspace); round++) linkLists(workspace);
}

/**
 * Equal sizes are one size if they are a convolution's input and output, are concatenated, or come
 * from layers whose names differ only in a number.
 */
function mergeSiblingDims({ constants, model }: Draft, dims: DimMerger): void {
  for (const { value } of model.members) {
    if (value.kind !== "new" || !isKindOf(calledName(value), "Conv")) continue;
    dims.mergeEqual(value.args.slice(0, 2).flatMap(uses));
  }
  for (const { value } of constants) if (!isBaseDim(value)) dims.mergeEqual(uses(value));
  const family = ({ hint, role }: Variable): string =>
    `${parentPath(hint)}/${withoutNumbers(lastWords(hint)).join()}/${role}`;
  const variables = constants.map(({ variable }) => variable);
  for (const siblings of groupBy(variables, family).values()) dims.mergeEqual(siblings);
}
