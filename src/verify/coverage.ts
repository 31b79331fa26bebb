// How much a verdict covers, and what it rests on.
import type { Net } from "../legacy/net";
import { formatProblem } from "../support/problems";
import type { Problem } from "../support/problems";
import type { Expectations } from "./expectations";
import { describeGoal, unmetGoals } from "./trials/reach";
import type { Trial } from "./trials/trial";
import type { Coverage } from "./verdict";

/** `compared` are the trials that the model ran, and that were not set aside. */
export function coverageOf(
  net: Net,
  { wrappedLayers, notChecked }: Pick<Coverage, "wrappedLayers" | "notChecked">,
  { outcomes, schedule, witness, basis }: Expectations,
  compared: readonly Trial[],
): Coverage {
  const reaches = [...outcomes].map(([trial, { reach }]) => {
    const counts = compared.includes(trial);
    return { goals: new Map([...reach.goals].map(([goal, met]) => [goal, met && counts])) };
  });
  const positions = new Map(net.layers.map(({ path, position }) => [path, position]));
  const unreached: Problem[] = [
    ...unmetGoals(reaches).map((goal) => {
      const { layer } = goal.node;
      return { position: positions.get(layer), layer, message: describeGoal(goal) };
    }),
    ...[...schedule.unsuitable].map((inputs) => ({
      message: `${inputs}: the old graph fails on them, or gives NaN`,
    })),
  ];
  if (basis?.source === "recorded")
    unreached.push({ message: "other lengths and labels than the recording's" });
  return {
    trials: compared.map(({ name }) => name),
    unreached: [...new Map(unreached.map((gap) => [formatProblem(gap), gap])).values()],
    leftOutForCost: [...schedule.leftOut],
    readingChecked: witness !== undefined,
    wrappedLayers,
    ...(notChecked?.length && { notChecked }),
  };
}
