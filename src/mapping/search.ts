import { type Node, reachable } from "../legacy/graph/node";
import { loop } from "../legacy/layers/loop/rec-unit";
import { beamScores, expectedError, sourceBeams, splitBeam } from "../legacy/layers/search/beams";
import {
  type Candidates,
  choice,
  forcedChoice,
  type SearchSettings,
  searchStep,
} from "../legacy/layers/search/choosing";
import { jointLabel, jointScores } from "../legacy/layers/search/joint-choice";
import { decide } from "../legacy/layers/search/layers";
import {
  argumentNames,
  type Combination,
  combinationArgument,
} from "../legacy/layers/search/score-combination";
import { expression, literal, nn, variable } from "../program/build";
import type { Computed, Options } from "../program/vocabulary";
import { lambdaOf } from "./conditions/lambda";
import { translation, unless } from "./translation";
import type { Translator } from "./translator";

function choiceOptions(
  to: Translator,
  { logProbs, combination }: Candidates,
  settings: SearchSettings,
): Omit<Options<"choice">, "loop" | "target" | "gold"> {
  const { beamSize, lengthExponent, baseScale, keepsBeams, cheating } = settings;
  const classes = logProbs.data.feature ?? to.refuse("it has no classes");
  return {
    axis: logProbs.is(jointScores) ? undefined : to.unlessOnlyFeature(logProbs, classes),
    beamSize: literal(beamSize, "beamSize"),
    lengthNormalization: lengthExponent === undefined ? false : undefined,
    lengthNormalizationExponent: unless(lengthExponent, 1),
    baseScoreScale: unless(baseScale, 1),
    keepBeams: unless(keepsBeams, false),
    cheating,
    combine: combination && combinerOf(to, combination),
  };
}

function combinerOf(to: Translator, combination: Combination): Computed {
  const tensors = argumentNames.map((name) => variable("tensor", name));
  const axis = variable("dim", "hypotheses");
  to.dims.bind(combination.hypotheses, axis);
  const given = argumentNames.map(
    (name, index) => [combination.given[name], expression(tensors[index])] as const,
  );
  return lambdaOf(to, [combination], [axis, ...tensors], new Map(given));
}

function loopAround(to: Translator, node: Node): Computed | undefined {
  return to.plan.loops.has(node.frame) ? to.steps.loop : undefined;
}

export const searchTranslations = [
  translation(choice, (to, facts, node) => {
    const plan = to.plan.loops.get(node.frame);
    if (!plan?.choices.includes(node)) return to.value(facts.scoring.target);
    const { logProbs } = facts.searching;
    const isLoops = facts.targetKey === plan.choices[0].facts.targetKey;
    const scores = to.value(logProbs);
    if (facts.cheating) to.note("A search that is given the targets keeps them in its beam.");
    return nn("choice", scores, {
      loop: to.steps.loop,
      target: isLoops ? undefined : to.inputs.get(facts.targetKey ?? ""),
      ...choiceOptions(to, facts.searching, facts),
    });
  }),

  translation(
    searchStep,
    (to, facts, node) =>
      nn("choice", to.value(facts.logProbs), {
        loop: loopAround(to, node),
        target: nn("beamSearch"),
        gold: facts.gold && to.value(facts.gold),
        ...choiceOptions(to, facts, facts),
      }),
    { pinned: true },
  ),

  translation(combinationArgument, (to, _, node) => to.value(node)),

  translation(forcedChoice, (to, { target, baseScale, ...facts }, node) => {
    const logProbs = to.plan.inputsOf(node).find((input) => input !== target);
    if (!logProbs) return to.value(target);
    return nn("forceChoice", to.value(facts.logProbs ?? logProbs), to.value(target), {
      loop: loopAround(to, node),
      axis: to.unlessOnlyFeature(logProbs, logProbs.data.feature ?? to.refuse("it has no classes")),
      baseScoreScale: unless(baseScale, 1),
    });
  }),

  translation(
    jointScores,
    (to, { sources, kept }) =>
      nn(
        "jointScores",
        sources.map((source) => to.value(source)),
        { kept },
      ),
    { role: "joint" },
  ),

  translation(jointLabel, (to, { chosen, joint, index, targetKey, scoring }, node) => {
    if (!to.plan.inputsOf(node).includes(chosen))
      return to.value((scoring as { target: Node }).target);
    const { sources, kept } = joint.facts;
    return nn(
      "jointLabel",
      to.value(chosen),
      sources.map((source) => to.value(source)),
      {
        ...{ kept, index, loop: loopAround(to, node) },
        target: targetKey === undefined ? undefined : to.inputs.get(targetKey),
      },
    );
  }),

  translation(decide, (to, { x, lengthNormalization }, node) => {
    const { time } = x.data;
    // Along a given axis all hypotheses are equally long, so the best one has no dim of its own.
    const isGiven = [...reachable([x])].some(
      (other) => other.is(loop) && other.facts.over && other.facts.axis === time,
    );
    const isRead = !isGiven && to.plan.nodes.some((other) => other.inputs().includes(node));
    if (!time) return nn("decide", to.value(x));
    const options = { lengthNormalization: unless(lengthNormalization, false) };
    const [best, steps] = [to.result(), variable("dim", node.layer, "time")];
    to.add(isRead ? [best, steps] : [best], nn("decide", to.value(x), to.dim(time), options));
    if (isRead) to.dims.bind(time, steps);
    return best;
  }),

  translation(beamScores, (to, { of }) => nn("beamScores", to.value(of)), {
    role: "scores",
    pinned: true,
  }),
  translation(sourceBeams, (to, { of }) => nn("beamSources", to.value(of)), { pinned: true }),
  translation(splitBeam, (to, { x, outDim }) =>
    nn("splitBeam", to.value(x), { outDim: to.dim(outDim) }),
  ),

  translation(
    expectedError,
    (to, { labels, target, normalization, baseline, dividesByBeamSize }) =>
      nn("expectedLoss", nn("editDistance", to.value(labels), to.value(target)), {
        normalization: unless(normalization, "constant"),
        baseline: unless(baseline, "loss"),
        divideByBeamSize: unless(dividesByBeamSize, true),
      }),
    { role: "loss" },
  ),
];
