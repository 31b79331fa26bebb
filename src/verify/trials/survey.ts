import { DeviceError } from "../../backend";
import type { Net } from "../../legacy/net";
import type { OldSide } from "../sides/old-side";
import { Cost } from "./cost";
import { flawOf } from "./flaws";
import { type Reach, ReachMeter } from "./reach";
import type { Outcome, Trial } from "./trial";

export interface Measured extends Outcome {
  readonly reach: Reach;
  readonly cost: Cost;
}

/** Runs the old graph, and measures what each run reaches and costs. */
export class Survey {
  private readonly meter: ReachMeter;
  private readonly cells: ReadonlySet<string>;

  constructor(
    private readonly net: Net,
    readonly old: OldSide,
  ) {
    this.meter = new ReachMeter(net);
    this.cells = Cost.cellsOf(net);
  }

  run(trial: Trial): Measured {
    const [reach, cost] = [{ goals: new Map() }, new Cost(this.cells)];
    const onNode: Trial["onNode"] = (node, run) => {
      this.meter.note(reach, node, run);
      cost.note(node, run);
    };
    return { ...this.old.run({ ...trial, onNode }), reach, cost };
  }

  /** Gives nothing if the old graph throws. */
  outcomeOf(trial: Trial): Measured | undefined {
    try {
      return this.run(trial);
    } catch (error) {
      if (error instanceof DeviceError) throw error;
      return undefined;
    }
  }

  /** Gives nothing if the inputs do not suit the net. */
  attempt(trial: Trial): Measured | undefined {
    const outcome = this.outcomeOf(trial);
    return outcome && !flawOf(this.net, outcome) ? outcome : undefined;
  }
}
