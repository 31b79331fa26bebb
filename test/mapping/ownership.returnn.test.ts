import { join } from "node:path";
import { describeWithReturnn, runInReturnn } from "../support/environment";
import { expectedSettings, ownershipNets, settingsOf } from "./ownership-nets";

describeWithReturnn("trainable and L2", () => {
  test("are in RETURNN what the plain test expects", () => {
    const script = join(__dirname, "variable-settings.py");
    const found = runInReturnn(script, Object.values(ownershipNets));
    expect(found.map((variables) => settingsOf(Object.entries(variables)))).toEqual(
      Object.keys(ownershipNets).map((name) => expectedSettings[name]),
    );
  });
});
