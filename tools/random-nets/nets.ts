// Whole configs: an encoder of random blocks, and then a plain output, losses or a decoder.
import { lossClasses } from "../../src/legacy/layers/table";
import { Dice } from "./dice";
import { type Block, Draft, type Signal } from "./draft";
import { frameBlocks, nestingBlocks } from "./frame-blocks";
import { indexBlocks } from "./index-blocks";
import { causalBlocks, growSteps, loopBlocks, stepBlocks } from "./loop-blocks";
import { type Options, withDrawnOptions } from "./options";
import { sequenceBlocks } from "./sequence-blocks";

export interface RandomNet {
  readonly network: Record<string, Options>;
  readonly [setting: string]: unknown;
}

const [features, classes, targetWidth] = [4, 5, 3];
/** On both sides of each version that changes a layer. */
const behaviorVersions = [
  0, 0, 0, 2, 3, 5, 6, 8, 9, 10, 11, 12, 13, 14, 16, 17, 18, 21, 22, 24, 30,
];

function blocksFor(draft: Draft, x: Signal): Block[] {
  const nests = draft.depth < 2;
  const families = [
    [frameBlocks, 1],
    [nestingBlocks, nests && !draft.isInLoop ? 2 : 0],
    [{ subnetwork: nestingBlocks.subnetwork }, nests ? 2 : 0],
    [causalBlocks, x.time || draft.isInLoop ? 1 : 0],
    [{ cell: causalBlocks.cell }, x.time || draft.isInLoop ? 3 : 0],
    [sequenceBlocks, x.time ? 1 : 0],
    [indexBlocks, x.time ? 1 : 0],
    [{ conv: sequenceBlocks.conv }, x.time ? 2 : 0],
    [loopBlocks, x.time && nests ? 10 : 0],
    [stepBlocks, draft.memory ? 2 : 0],
  ] as const;
  return families.flatMap(([blocks, weight]) =>
    Array.from({ length: weight }, () => Object.values(blocks)).flat(),
  );
}

function lossOptions(draft: Draft, loss: string, target?: string): Options {
  const { dice } = draft;
  const given = {
    use_normalized_loss: dice.maybe(true),
    beam_width: loss === "ctc" ? 1 : undefined,
    scale: dice.chance(0.2) ? 0.5 : undefined,
    // These say what the layer gives.
    ...{ input_type: undefined, output_in_log_space: undefined, as_error: undefined },
  };
  const own = dice.forPurpose(`loss ${draft.setup.layerCount}`);
  const options = withDrawnOptions(lossClasses.get(loss)?.options ?? {}, given, own);
  // RETURNN smooths labels only in its fused loss.
  if (options.label_smoothing) delete options.use_fused;
  return {
    ...{ loss, target, loss_opts: Object.keys(options).length > 0 ? options : undefined },
    loss_scale: !given.scale && dice.chance(0.2) ? 0.3 : undefined,
  };
}

/** A loss on `x` that needs no labels. */
function addSideLoss(draft: Draft, x: Signal): void {
  const loss = draft.dice.oneOf("as_is", "mse", "mean_l1");
  if (loss === "as_is") draft.project(x, 2, lossOptions(draft, loss));
  else draft.project(x, 2, lossOptions(draft, loss, `layer:${draft.project(x, 2).name}`));
}

function addFrameLoss(draft: Draft, x: Signal): void {
  const { dice } = draft;
  const loss = dice.oneOf("ce", "ce", "ce", "ctc", "ctc", "mse", "l1", "mean_l1", "bin_ce");
  const isDense = !/^c/.test(loss);
  const options = lossOptions(draft, loss, isDense ? "values" : "classes");
  if (isDense)
    draft.add("linear", x.name, { ...options, activation: dice.maybe("sigmoid") }, "output");
  else if (dice.chance(0.7)) draft.add("softmax", x.name, options, "output");
  else {
    const logits = draft.project(x, classes + Number(loss === "ctc"), { activation: undefined });
    draft.add("activation", logits.name, { ...options, activation: "softmax" }, "output");
  }
}

function addDecoder(draft: Draft, encoder: Signal): void {
  const { dice } = draft;
  const body = draft.inner(draft.apply("copy", encoder));
  const embedding = { name: "prev:embed", width: 3 };
  const embedsFirst = dice.chance(0.5);
  const embed = {
    n_out: 3,
    dropout: undefined,
    initial_output: embedsFirst ? dice.maybe(0) : undefined,
  };
  body.add("linear", embedsFirst ? "output" : "prev:output", embed, "embed");
  const first = embedsFirst ? embedding : { ...embedding, name: "embed" };
  const last = growSteps(body, first);
  const attend = dice.oneOf(stepBlocks.additiveAttention, stepBlocks.builtInAttention);
  // A transducer takes one step for each frame, and an attention decoder ends by itself.
  // From version 13, its targets would need the encoder's dim tag.
  const isTransducer = dice.chance(0.4) && draft.version < 13;
  const from = [last.name, isTransducer ? "data:source" : attend(body, body.project(last)).name];
  body.add("softmax", from, lossOptions(body, "ce", "classes"), "prob");
  if (dice.chance(0.2)) body.project(last, 2, lossOptions(body, "as_is"));
  const input_type = dice.maybe("prob", "log_prob");
  const scores =
    input_type === "log_prob" ? body.add("activation", "prob", { activation: "log" }) : "prob";
  const choice = {
    ...{ target: "classes", beam_size: dice.between(1, 4), input_type },
    ...{ initial_output: dice.oneOf(0, 2), search: undefined, keep_beams: undefined },
    add_to_beam_scores: undefined,
  };
  body.add("choice", scores, choice, "output");
  if (!isTransducer) body.add("compare", "output", { value: dice.oneOf(0, 0, 1) }, "end");
  const loop = {
    ...{
      unit: body.layers,
      target: "classes",
      max_seq_len: isTransducer ? undefined : dice.between(3, 6),
    },
    ...{ forward_weights_init: undefined, dropout: undefined },
    optimize_move_layers_out: dice.chance(0.2) ? false : undefined,
  };
  draft.add("rec", isTransducer ? encoder.name : [], loop, "output");
  if (dice.chance(0.3) && !isTransducer) {
    draft.add("decide", "output", { loss: "edit_distance", target: "classes" }, "decision");
  }
}

/** The same seed always gives the same config, as the JSON that `migrate` reads. */
export function randomNet(seed: number): RandomNet {
  const dice = new Dice(String(seed));
  const version = dice.pick(behaviorVersions);
  const dims = {};
  const draft = new Draft({ dice, version, dims, blocksFor, layerCount: 0 });
  const isSparse = dice.chance(0.12);
  const data = { name: "data", width: features, time: "data" };
  const ending = dice.oneOf("plain", "plain", "loss", "loss", "decoder");
  const blockCount = ending === "decoder" ? dice.between(0, 1) : dice.between(2, 4);
  const last = draft.grow(
    isSparse ? draft.project(data, 4, { dropout: undefined }) : data,
    blockCount,
  );
  if (ending === "decoder") addDecoder(draft, last);
  else if (ending === "loss") addFrameLoss(draft, last);
  else draft.add("copy", last.name, {}, "output");
  if (dice.chance(0.15)) addSideLoss(draft, dice.pick(draft.signals));
  const target = { available_for_inference: false };
  return {
    behavior_version: version,
    extern_data: {
      data: { dim: features, ...(isSparse && { sparse: true }) },
      classes: { dim: classes, sparse: true, ...target },
      values: { dim: targetWidth, ...target },
    },
    ...(Object.keys(dims).length > 0 && { dims }),
    network: draft.layers,
  };
}
