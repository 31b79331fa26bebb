import { readNet, verify } from "returnn-migrate";
import { resolveNet } from "../../src/legacy/net";
import { expectEqual, netFile } from "../support/verdicts";
import { expectedSettings, ownershipNets, settingsOf } from "./ownership-nets";

test.each(Object.entries(ownershipNets))(
  "trainable and L2 are as in RETURNN where %s",
  async (name, { network, ...settings }) => {
    const file = netFile(network, settings);
    const { variables } = resolveNet(await readNet(file));
    expect(settingsOf([...variables])).toEqual(expectedSettings[name]);
    expectEqual(await verify(file, { gradients: true }));
  },
);
