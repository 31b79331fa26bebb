import { join } from "node:path";
import { corpus, describeWithCorpus } from "../support/environment";
import { describeOnGpu, expectAllEqual, searched } from "./gpu-support";

describeWithCorpus("pitfalls/", () =>
  describeOnGpu("on WebGPU, or on the device under test", () => {
    test("each net equals its recording, in search too", () => {
      const verdicts = expectAllEqual([join(corpus, "pitfalls")]);
      expect(verdicts.length).toBeGreaterThanOrEqual(27);
      expect(verdicts.filter(searched).length).toBeGreaterThanOrEqual(3);
    }, 900_000);
  }),
);
