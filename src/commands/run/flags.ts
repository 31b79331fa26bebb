import type { ModelOptions } from "./model";
import type { ScheduleOptions } from "./schedule";

export interface RunFlags extends ModelOptions, ScheduleOptions {
  readonly input: string;
  /** Without it, the text is printed. */
  readonly output?: string;
  readonly references?: string;
  readonly outputs?: readonly string[];
  readonly search?: boolean;
  readonly force?: boolean;
}
