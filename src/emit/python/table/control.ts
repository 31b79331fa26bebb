/** Loops, search, conditions and losses. */
import { attributeOf, callOf, firstOfPair } from "../syntax";
import { type Family, type Rule, supported } from "./rule";

/** A method of `support.Loop` or `support.MaskedComputation`. */
const method =
  (name: string): Rule =>
  ({ args: [owner, ...args], keywords, print }) =>
    callOf(attributeOf(print(owner), name).text, [...args.map(print), ...keywords()]);

const condition: Rule = ({ args: [cond, ...branches], print }) =>
  cond.kind === "new" ? callOf("rf.cond", [...cond.args, ...branches].map(print)) : undefined;

/** Without an axis nn returns the tensor alone. */
const decision: Rule = ({ args, print }) =>
  args.length > 1 ? undefined : firstOfPair(callOf("support.decide", [print(args[0]), "None"]));

export const control: Family = {
  functions: {
    end: [method("end")],
    unstack: [method("unstack")],
    previousLabel: [method("previous_label")],
    run: [condition],
    beamSearch: [supported("BeamSearch")],
    decide: [decision],
    pack: [(call) => (call.args.length > 1 ? method("pack")(call) : undefined)],
  },
};
