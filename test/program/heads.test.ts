import { classesOf, type Layers, linear, migrateAndVerify } from "./support";

const softmax = (from: string | string[]) => ({
  class: "softmax",
  from,
  loss: "ce",
  target: "classes",
});

test("heads that end a net alike share a class", async () => {
  const net: Layers = { low: linear("data", 6), high: linear("low", 8), output: softmax("high") };
  for (const source of ["low", "high"]) {
    net[`aux_${source}_first`] = linear(source, 7);
    net[`aux_${source}_second`] = linear(`aux_${source}_first`, 7);
    net[`aux_${source}_prob`] = softmax(`aux_${source}_second`);
  }
  const source = await migrateAndVerify(net);
  expect(classesOf(source)).toEqual(["AuxHead", "Model"]);
  expect(source.match(/new AuxHead/g)).toHaveLength(2);
});

test.each(["push", "unshift"] as const)("densely connected layers fold (%s)", async (extend) => {
  const net: Layers = { first: linear("data", 6) };
  const results = ["first"];
  for (let layer = 0; layer < 4; layer++) {
    net[`dense${layer}_norm`] = { class: "layer_norm", from: [...results] };
    net[`dense${layer}_out`] = linear(`dense${layer}_norm`, 3);
    results[extend](`dense${layer}_out`);
  }
  const source = await migrateAndVerify({ ...net, output: softmax(results) });
  expect(source.match(/new nn\.LayerNorm/g)).toHaveLength(1);
  expect(source.match(/nn\.concatFeatures/g)).toHaveLength(1);
});
