// A whole setup, from its config to the hypotheses of RETURNN's own search.
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { cli, corpus, describeWithCorpus, scratchFolder } from "../support/environment";

describeWithCorpus("the setup of tones", () => {
  const [cwd, folder] = [join(corpus, "setups/tones"), scratchFolder()];
  const sorted = (text: string) => text.split("\n").sort();

  test.each(["asr", "fusion"])("%s.config gives RETURNN's search output", (name) => {
    const [model, weights, output] = ["ts", "safetensors", "py"].map((ending) =>
      join(folder, `${name}.${ending}`),
    );
    const succeeds = (...args: string[]) => {
      const result = cli(args, { cwd });
      expect(result).toMatchObject({ status: 0 });
      return result.stdout;
    };
    const run = (...flags: string[]) => succeeds("run", model, "--weights", weights, ...flags);
    succeeds(`${name}.config`, "--task", "search", "-o", model, "--weights", weights);
    const expected = readFileSync(join(cwd, `expected/${name}.py`), "utf8");
    run("--input", "data/test.zip", "-o", output);
    expect(readFileSync(output, "utf8")).toBe(expected);
    // The HDF file has the utterances in another order.
    run("--input", "data/test.hdf", "-o", output);
    expect(sorted(readFileSync(output, "utf8"))).toEqual(sorted(expected));
    expect(run("--input", "data/u0.wav")).toBe("ab\n");
  });
});
