// What follows for a verification from the things that a runner cannot do.
import type { Net } from "../../legacy/net";
import type { Trial, Weights } from "../trials/trial";
import type { Ability, Runner } from "./runner";

/** The first thing that the trial needs and the runner lacks. `own` are the weights that its file should hold. */
export function lackIn(trial: Trial, { lacks }: Runner, own?: Weights): Ability | undefined {
  const needs: [Ability, unknown][] = [
    ["search", trial.search],
    ["streams", trial.earlier],
    ["training", trial.training ?? trial.gradients],
    ["weights", trial.weights !== own],
  ];
  return needs.find(([ability, isNeeded]) => isNeeded && lacks[ability] !== undefined)?.[0];
}

const wording: Record<Ability, string> = {
  weights: "trials on other weights",
  scoredOutputs: "the outputs with targets given",
  losses: "the model's losses",
  search: "the search",
  streams: "state that is carried between batches",
  training: "training",
  innerTensors: "the model's inner layers",
};

/** For the verdict: what was not checked, and why. `met` are the lacks that the verification ran into. */
export function describeLacks(net: Net, { lacks }: Runner, met: ReadonlySet<Ability>): string[] {
  return (Object.keys(wording) as Ability[])
    .filter((ability) => met.has(ability) || (ability === "losses" && net.losses.length > 0))
    .flatMap((ability) => (lacks[ability] ? `${wording[ability]}: ${lacks[ability]}` : []));
}
