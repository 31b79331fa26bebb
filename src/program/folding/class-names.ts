import type { Member } from "../program";
import type { CalledName, OptionOf } from "../vocabulary";
import { allStatements, calledName, isKindOf, isOneOf, operationOf, variableOf } from "../walk";
import { commonWords, lastWords, withoutNumbers } from "../words";
import type { Block } from "./block";
import type { Workspace } from "./workspace";

/** The old layers of some blocks, short enough for one line. */
export function describeLayers(blocks: readonly Block[], width: number): string {
  const isNamed = ({ path, layers }: Block): boolean =>
    layers.length > 1 && layers[0] !== path && layers[0].startsWith(path);
  const byPrefix =
    blocks.every(isNamed) && new Set(blocks.map(({ path }) => path)).size === blocks.length;
  const layers = blocks.flatMap((block) => (byPrefix ? `${block.path}*` : block.layers));
  const few = layers.length <= 3 && layers.length === blocks.length;
  const shorten = (layer: string, room: number): string =>
    layer.length > room ? `…${layer.slice(1 - room)}` : layer;
  if (few && layers.join(", ").length <= width) return layers.join(", ");
  if (layers.length === 1) return shorten(layers[0], width);
  const half = Math.floor(width / 2) - 1;
  return `${shorten(layers[0], half)} … ${shorten(layers[layers.length - 1], half)}`;
}

/** The words that the blocks' names share, without their numbers. */
function sharedStem(blocks: readonly Block[]): string[] {
  return withoutNumbers(commonWords(blocks.map(({ stem }) => stem)));
}

type Ingredient = CalledName | undefined;

/** The library classes and functions that a block uses, however deep. */
function ingredients(
  workspace: Workspace,
  block: Pick<Block, "members" | "statements">,
): Ingredient[] {
  const ofMember = (member: Member): Ingredient[] => {
    const type =
      member.itemClass ?? (member.value.kind === "new" ? member.value.callee : undefined);
    const own = variableOf(type);
    const inner = own && workspace.classes.get(own);
    if (!inner) return [calledName(member.value)];
    return ingredients(workspace, { members: inner.members, statements: inner.body });
  };
  const operations = allStatements(block.statements).map(operationOf);
  return [...block.members.flatMap(ofMember), ...operations];
}

/** What the field calls a block with these ingredients. */
function usualName(parts: readonly Ingredient[]): string | undefined {
  const count = (...names: CalledName[]): number =>
    parts.filter((part) => isOneOf(part, ...names)).length;
  const [linear, conv] = [count("Linear"), count("Conv")];
  const isRecurrent = parts.some((part) => isKindOf(part, "LSTM") || isKindOf(part, "GRU"));
  const selfAttention = parts.filter((part) => isKindOf(part, "SelfAttention")).length;
  const attention = selfAttention + count("dotAttention", "softmax");
  const feedForward = linear >= (selfAttention > 0 ? 2 : 5);
  if (attention > 0 && conv > 0) return "conformer_block";
  if (attention > 0 && feedForward) return "transformer_block";
  if (attention > 0) return selfAttention > 0 ? "self_attention" : "attention";
  if (isRecurrent) return "lstm_block";
  if (conv > 0)
    return linear > 0 ? "conv_module" : count("add") > 0 ? "residual_block" : "conv_block";
  return linear === 2 ? "feed_forward" : undefined;
}

/** Names for a part of a block, such as its attention, best first. */
export function partNames(workspace: Workspace, blocks: readonly Block[]): string[] {
  const stem = sharedStem(blocks);
  const usual = usualName(ingredients(workspace, blocks[0]));
  const own = stem.join("").length > 1 ? [stem.join("_")] : [];
  const [first] = stem.filter((word) => word.length > 1);
  const qualified = usual && first && !usual.startsWith(first) ? [`${first}_${usual}`] : [];
  const strided = blocks[0].members.some(({ value }) =>
    JSON.stringify(value).includes(`"${"strides" satisfies OptionOf<"Conv">}"`),
  );
  if (usual === "residual_block")
    qualified.unshift(strided ? "downsampling_block" : "projection_block");
  return [...(usual ? [usual] : []), ...qualified, ...own, "block", variantName(blocks, usual)];
}

/** Names for a block of a stack, best first. */
export function blockNames(workspace: Workspace, blocks: readonly Block[]): string[] {
  const stem = sharedStem(blocks);
  const usual = usualName(ingredients(workspace, blocks[0]));
  const complete = ["block", "layer"].includes(stem.at(-1) ?? "") && stem.length > 1;
  const own = stem.join("").length > 1 && stem.join() !== "block" && stem.join() !== "layer";
  const named = own ? [[...stem, ...(complete ? [] : ["block"])].join("_")] : [];
  const names = usual === "conformer_block" ? [usual, ...named] : [...named, usual ?? "block"];
  return [...names, variantName(blocks, names[0])];
}

function variantName([first]: readonly Block[], name = "block"): string {
  return [...withoutNumbers(lastWords(first.path)), name].join("_");
}
