// Wrong models and hard nets, at the size of the fixtures: too slow for the plain tests.
import { join } from "node:path";
import { verify } from "returnn-migrate";
import { corpus, describeWithCorpus } from "../support/environment";
import { expectEqual } from "../support/verdicts";
import { caughtIn, type Edit, targetGuard } from "./edits";
import { fixtureFile } from "./fixtures";

jest.setTimeout(120_000);

const faultNet = (name: string) => join(corpus, "faults", "nets", name);

describeWithCorpus("the trials", () => {
  test.each<[string, string, Edit, string]>([
    ["a lost return for missing targets", "resnet", [targetGuard, ""], "without targets"],
    [
      "a search that gives no CTC output",
      "attention-decoder",
      [targetGuard, "if (!(classes instanceof nn.Tensor)) return { output };"],
      "search",
    ],
    ["a lost end", "attention-decoder", [/loop\.end\(.*/, ""], "search"],
    [
      "positions capped at 511",
      "transformer-lm",
      ["nn.rangeOverDim(timeDim)", "nn.minimum(nn.rangeOverDim(timeDim), 511)"],
      "long",
    ],
    [
      "inputs clipped to ±5",
      "blstm-hybrid",
      ["let x = data;", "let x = nn.minimum(nn.maximum(data, -5), 5);"],
      "loud",
    ],
  ])("%s in the %s is caught", async (_, fixture, edit, trial) => {
    expect(await caughtIn(fixtureFile(fixture, "net.json"), edit)).toEqual([trial]);
  });

  test.each([
    "nan-log-of-target.config",
    "nan-root-of-fixed-filter.config",
    "nan-variance-variable.config",
    "decide-as-output.json",
    "one-label-per-sequence.config",
    "stale-lengths-in-loop.config",
  ])("%s gets a verdict, and all of it is reached", async (name) => {
    const verdict = await verify(faultNet(name));
    expectEqual(verdict);
    expect(verdict.coverage.unreached).toEqual([]);
  });

  test.each([undefined, faultNet("odd-lengths-pool.npz")])(
    "pooling over odd lengths is warned of, on the inputs %s",
    async (input) => {
      const { warnings } = await verify(faultNet("odd-lengths-pool.json"), { input });
      expect(warnings).toMatchObject([
        { message: expect.stringContaining("padding of the batch") },
      ]);
    },
  );
});
