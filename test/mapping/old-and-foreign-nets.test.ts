// Nets written for an older RETURNN, for its Theano back end or for a fork.
import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { migrate, verify } from "returnn-migrate";
import { fixtures, scratchFolder } from "../support/environment";
import { expectEqual, netFile } from "../support/verdicts";

/** Holds a recorded net, spelled in another way, against RETURNN's results for it. */
async function expectSameAs(name, changes) {
  const path = join(fixtures, "layers", name);
  const { network, extern_data } = JSON.parse(readFileSync(`${path}.json`, "utf8"));
  for (const layer in changes) Object.assign(network[layer], changes[layer]);
  expectEqual(await verify(netFile(network, { extern_data }), { reference: `${path}.ref.json` }));
}

test("split_dims of the batch by the beam's size is split_batch_beam", () =>
  expectSameAs("search/beam-as-axis", {
    split: { class: "split_dims", axis: "B", dims: [-1, 3] },
  }));

test("split_dims of the batch by another size is refused", () =>
  expect(
    expectSameAs("search/beam-as-axis", {
      split: { class: "split_dims", axis: "B", dims: [-1, 2] },
    }),
  ).rejects.toThrow(/"dims" = \[-1, 2\] is not supported/));

test("stag: finds a lengthened axis by the name that RETURNN once gave it", () =>
  expectSameAs("sequence/postfix-then-time", {
    output: { axis: "stag:enc" },
    mean: { axis: "stag:time-with-prefix:first" },
  }));

test.each([
  [{ class: "upsample", factor: 2 }, /class of RETURNN's Theano back end/],
  [{ class: "rec", n_out: 2, sampling: 1 }, /option of RETURNN's Theano back end/],
  [{ class: "softmax", n_out: 2, sprint_opts: {} }, /Theano .* move it into "loss_opts"/],
  [{ class: "gauss_weighting" }, /fork of RETURNN.*--bind gauss_weighting=/],
  [{ class: "batch_norm", fused_bn: true }, /option of a fork of RETURNN. Remove it/],
  [{ class: "my_attention_kind" }, /If the config, .* defines it .*--bind my_attention_kind=/],
])("the hint for %j says where it comes from", async (output, hint) => {
  const { problems } = await migrate(netFile({ output })).catch((error) => error);
  expect(problems).toMatchObject([{ layer: "output", hint: expect.stringMatching(hint) }]);
});

test("a label map from a dataset class only gets a notice", async () => {
  const file = join(scratchFolder(), "phones.config");
  const lines = [
    "from returnn.datasets.generating import TimitDataset",
    'extern_data = {"data": {"dim": 2}, "classes": {"dim": 48, "sparse": True}}',
    'rate = {"label_map": TimitDataset.get_label_map(48, 39)}',
    'network = {"output": {"class": "softmax", "n_out": 48, "loss": "edit_distance", "loss_opts": rate}}',
  ];
  writeFileSync(file, lines.join("\n"));
  const { notices } = await migrate(file);
  expect(notices.map(({ message }) => message).join()).toContain("get_label_map");
});
