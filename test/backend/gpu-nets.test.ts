import { fixtureFile, fixtureNames } from "../verify/fixtures";
import { describeOnGpu, expectAllEqual, searched } from "./gpu-support";

const nets = (names) => names.map((name) => fixtureFile(name, "net.json"));

describeOnGpu("the fixtures on WebGPU, or on the device under test", () => {
  test("each equals its recording, in search too", () => {
    const verdicts = expectAllEqual(nets(fixtureNames));
    expect(verdicts).toHaveLength(6);
    expect(verdicts.filter(searched).map(({ net }) => net)).toEqual(
      nets(["attention-decoder", "transducer"]),
    );
  }, 900_000);

  test("a step of training gives the same gradients on both sides", () => {
    const verdicts = expectAllEqual(
      nets(["blstm-hybrid", "resnet", "attention-decoder"]),
      "--gradients",
    );
    for (const { checks } of verdicts)
      expect(checks.filter(({ subject }) => subject === "gradient").length).toBeGreaterThan(0);
  }, 900_000);
});
