import { alignment } from "./alignment";
import { axes } from "./axes";
import { cells } from "./cells";
import { conditions } from "./conditions";
import { convolutions } from "./conv";
import { loops } from "./loop";
import { math } from "./math";
import { norms } from "./norm";
import { reducing } from "./reduce";
import { rulesOf } from "./rule";
import { sequence } from "./sequence";
import { sources } from "./sources";

export const rules = rulesOf([
  alignment,
  axes,
  cells,
  convolutions,
  math,
  norms,
  reducing,
  sequence,
  sources,
  conditions,
  loops,
]);
