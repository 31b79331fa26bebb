import { callOf, tupleOf } from "../syntax";
import { type Family, native, type Rule, supported } from "./rule";

/** Its arguments are pairs of a tensor and a dim. */
const joining =
  (name: string): Rule =>
  ({ args, print }) =>
    callOf(
      `support.${name}`,
      args.map((arg) => (arg.kind === "list" ? tupleOf(arg.items.map(print)) : print(arg))),
    );

const renaming = { from: "in_dim", to: "out_dim" };

export const axes: Family = {
  functions: {
    concat: [joining("concat")],
    concatPadded: [joining("concat_padded")],
    concatFeatures: [native("rf.concat_features", { unless: ["broadcasts", "lacksFeature"] })],
    split: [
      native("rf.split", {
        keywords: { axis: "axis", outDims: "out_dims" },
        needs: ["axis"],
        unless: ["dynamic"],
      }),
    ],
    splitDims: [
      native("rf.split_dims", { keywords: { axis: "axis", dims: "dims" }, unless: ["dynamic"] }),
    ],
    mergeDims: [
      native("rf.merge_dims", {
        keywords: { dims: "dims", outDim: "out_dim" },
        unless: ["dynamic"],
      }),
    ],
    squeeze: [
      native("rf.squeeze", {
        keywords: { axis: "axis" },
        unless: ["dynamic"],
        when: ({ options }) => options.get("axis")?.kind !== "list",
      }),
    ],
    expandDim: [
      native("rf.expand_dim", {
        keywords: { dim: "dim" },
        unless: ["dynamic"],
        when: ({ options }) => options.get("dim")?.kind !== "list",
      }),
    ],
    replaceDim: [supported("replace_dim", renaming)],
    fitDim: [supported("fit_dim", renaming)],
    slice: [supported("slice_axis")],
  },
};
