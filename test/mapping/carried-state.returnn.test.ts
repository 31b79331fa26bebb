import { verifyNet } from "../../src/commands/verify";
import { Referee } from "../../src/verify/referee";
import { describeWithReturnn, returnnPython } from "../support/environment";
import { carriedNet, carriedNets } from "./carried-nets";

describeWithReturnn("state that is kept over the epoch", () => {
  let python: Referee;
  beforeAll(async () => void (python = await Referee.start(returnnPython)), 300_000);
  afterAll(() => python.close());

  test.each(Object.keys(carriedNets))(
    "%s: carried as RETURNN does",
    async (name) => {
      const { status, checks } = await verifyNet(carriedNet(name), { against: "returnn", python });
      expect(status).toBe("equal");
      expect(checks).toContainEqual(
        expect.objectContaining({
          trial: "after two batches",
          expected: "RETURNN",
          actual: "model",
        }),
      );
    },
    300_000,
  );
});
