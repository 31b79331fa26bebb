import { join } from "node:path";
import { readNpz } from "../../src/weights/npz";
import { cli, corpus, describeWithCorpus, scratchFolder } from "../support/environment";

/** For each sequence or hypothesis, its values up to its length. */
function unpadded(arrays): number[][] {
  const { values, shape } = arrays.get("output");
  const lengths = arrays.get("output_lengths");
  const rowSize = values.length / lengths.values.length;
  const frameSize = rowSize / shape[lengths.shape.length];
  return [...lengths.values].map((length, row) => [
    ...values.subarray(row * rowSize, row * rowSize + length * frameSize),
  ]);
}

describeWithCorpus("checkpoints that RETURNN wrote", () => {
  test.each(["blstm-ctc", "conv-attention", "decoder-search"])(
    "%s verifies, and gives RETURNN's outputs",
    (name) => {
      const given = (file: string) => join(corpus, "checkpoints", name, file);
      const cwd = scratchFolder();
      const shared = ["--weights", "model.safetensors", "--input", given("input.npz")];
      const migrated = cli(
        [given("net.json"), "-o", "model.ts", "--checkpoint", given("model.010"), ...shared],
        { cwd },
      );
      expect(migrated).toMatchObject({ status: 0, stdout: expect.stringContaining("equal: ") });
      const search = name.endsWith("search") ? ["--search"] : [];
      expect(
        cli(["run", "model.ts", ...shared, "-o", "out.npz", ...search], { cwd }),
      ).toMatchObject({ status: 0 });

      const [expected, actual] = [readNpz(given("expected.npz")), readNpz(join(cwd, "out.npz"))];
      const closeTo = (values) => [...values].map((value) => expect.closeTo(value, 4));
      for (const [key, { shape, dtype, values }] of expected) {
        expect(actual.get(key)).toMatchObject({ shape, dtype });
        if (key !== "output") expect([...actual.get(key).values]).toEqual(closeTo(values));
      }
      expect(unpadded(actual)).toEqual(unpadded(expected).map(closeTo));
    },
  );
});
