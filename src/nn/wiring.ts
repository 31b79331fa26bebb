// Gives the core the functions that it cannot import, since they import it.
import { toNewestBeam } from "./core/beam";
import { operations } from "./core/operations";
import { markAsLoss } from "./losses/collection";
import { binary, logicalNot, negative } from "./math/elementwise";

const wired: typeof operations = { binary, logicalNot, negative, markAsLoss, toNewestBeam };
Object.assign(operations, wired);
