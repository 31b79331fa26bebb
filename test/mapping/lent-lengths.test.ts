import { verify } from "returnn-migrate";
import { expectEqual, netFile } from "../support/verdicts";

const [time, other] = [{ $dim: "time" }, { $dim: "other" }];
const settings = {
  dims: {
    time: { kind: "spatial", size: null },
    other: { kind: "spatial", size: null },
    feature: { kind: "feature", size: 3 },
  },
  extern_data: { data: { dim_tags: [{ $dim: "batch" }, time, { $dim: "feature" }] } },
};
const twin = { class: "reinterpret_data", from: "data", set_dim_tags: { T: other } };
const places = { class: "range_in_axis", from: "twin", axis: other, dtype: "float32" };

test.each([
  ["only the dim is used", { output: places }],
  [
    "a longer chain uses the dim before the tensor is used",
    {
      places,
      once: { class: "activation", from: "places", activation: "sin" },
      twice: { class: "activation", from: "once", activation: "exp" },
      output: { class: "combine", kind: "mul", from: ["twin", "twice"] },
    },
  ],
])("a renamed dim has its lengths where %s", async (_, layers) => {
  expectEqual(await verify(netFile({ twin, ...layers }, settings)));
});
