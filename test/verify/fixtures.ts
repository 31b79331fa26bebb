import { join } from "node:path";
import { fixtures } from "../support/environment";

export const fixtureNames = [
  "blstm-hybrid",
  "resnet",
  "conformer",
  "transformer-lm",
  "attention-decoder",
  "transducer",
];

export const fixtureFile = (name: string, file: string) => join(fixtures, name, file);
