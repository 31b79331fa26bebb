import { execFileSync } from "node:child_process";
import { layerClasses, lossClasses } from "../../src/legacy/layers/table";
import { describeWithReturnn, returnnPython } from "../support/environment";

const script = `
import json
from returnn.tf.layers import basic
basic.get_loss_class("ce")
print(json.dumps([basic.get_layer_class_name_list(), list(basic._LossClassDict)]))
`;

describeWithReturnn("the tables that docs/mapping.md counts", () => {
  test("have exactly RETURNN's layer classes and losses", () => {
    const output = execFileSync(returnnPython, ["-c", script], { encoding: "utf8", stdio: "pipe" });
    const [classes, losses] = JSON.parse(output.trim().split("\n").at(-1));
    expect([...layerClasses.keys()].sort()).toEqual(classes.sort());
    expect([...lossClasses.keys()].sort()).toEqual(losses.sort());
  });
});
