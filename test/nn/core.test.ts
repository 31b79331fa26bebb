import { mkdtempSync, readFileSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { pathToFileURL } from "node:url";
import fc from "fast-check";
import { tf } from "../../src/backend";
import * as nn from "../../src/nn";
import { batchDim, expectClose, features, inDim, quick, scramble, timeDim, wave } from "./support";

beforeAll(() => nn.ready());

const [a, b, c] = [nn.FeatureDim("a", 2), nn.FeatureDim("b", 3), nn.FeatureDim("c", 12)];

class Stack extends nn.Module {
  readonly blocks = nn.ModuleList.repeat(2, () => new nn.Linear(inDim, inDim));
  readonly again = this.blocks[0];
  readonly options = { hidden: new nn.Parameter([a]) };

  forward(x: nn.Tensor) {
    const lengths = nn.length(timeDim);
    for (const block of this.blocks) x = nn.tanh(block.forward(x));
    return { lengths, mean: nn.reduce(x, { mode: "mean", axis: timeDim }) };
  }
}

describe("dims", () => {
  test("arithmetic gives the same Dim for the same meaning", () => {
    expect(a.add(b)).toBe(a.add(b));
    expect(a.add(b).add(c)).toBe(a.add(b.add(c)));
    expect(a.add(a).add(b)).toBe(a.add(a.add(b)));
    expect(a.add(a)).toBe(a.mul(2));
    expect(c.div(4).mul(4)).toBe(c);
    expect(b.mul(c.div(b))).toBe(c);
    expect(a.mul(b).div(b)).toBe(a);
    expect(timeDim.add(2).sub(2)).toBe(timeDim);
    expect(timeDim.ceilDiv(2).ceilDiv(3)).toBe(timeDim.ceilDiv(6));
    expect(a.add(b).equals(b.add(a))).toBe(false);
    expect(a.equals(nn.FeatureDim("a", 2))).toBe(false);
    expect(() => b.div(2)).toThrow("b(3) is not a multiple of 2");
  });

  test("declareSameAs reaches derived dims", () => {
    const twin = nn.FeatureDim("twin", 2);
    const sum = twin.add(b);
    twin.declareSameAs(a);
    expect(sum.equals(a.add(b))).toBe(true);
    expect(() => twin.declareSameAs(b)).toThrow(/sizes differ/);
  });

  test("a square matrix needs a match priority", () => {
    const x = nn.tensor([1, 10], [a]);
    const times = (dims: nn.Dim[]) =>
      nn
        .dot(
          x,
          nn.tensor(
            [
              [1, 2],
              [3, 4],
            ],
            dims,
          ),
          { reduce: a },
        )
        .toArray([a]);
    expect(times([a.copy({ matchPriority: 1 }), a])).toEqual([31, 42]);
    expect(times([a, a.copy({ matchPriority: 1 })])).toEqual([21, 43]);
    expect(() => times([a, a])).toThrow(/a\(2\) is ambiguous/);
  });
});

describe("tensors", () => {
  test("the order of dims never matters", () => {
    const dims = [a, b, c, inDim];
    const make = (order: nn.Dim[]) => {
      const sorted = dims.filter((dim) => order.includes(dim));
      const count = sorted.reduce((total, dim) => total * dim.size, 1);
      const x = nn.tensor(
        Array.from({ length: count }, (_, index) => wave(index)),
        sorted,
      );
      return [x, nn.tensor(x.data(order), order)];
    };
    const orders = fc
      .shuffledSubarray([b, c, inDim])
      .chain((rest) => fc.shuffledSubarray([a, ...rest], { minLength: rest.length + 1 }));
    fc.assert(
      fc.property(orders, orders, (left, right) => {
        const [[x, shuffledX], [y, shuffledY]] = [make(left), make(right)];
        const expected = nn.reduce(x.mul(y), { mode: "sum", axis: a });
        const products = nn.reduce(shuffledY.mul(shuffledX), { mode: "sum", axis: a });
        for (const actual of [products, nn.dot(shuffledX, shuffledY, { reduce: a })]) {
          expectClose(actual.data(expected.dims), expected.data(expected.dims));
        }
      }),
      { ...quick, numRuns: 40 },
    );
  });

  test("integers stay integers until they are divided", () => {
    const x = nn.tensor([7, -7], [a], { dtype: "int32" });
    const results = [x.floorDiv(2), x.mod(3), x.div(2), x.add(0.5), x.gt(0).not()];
    expect(results.map((y) => [y.dtype, y.toArray([a])])).toEqual([
      ["int32", [3, -4]],
      ["int32", [1, 2]],
      ["float32", [3.5, -3.5]],
      ["float32", [7.5, -6.5]],
      ["bool", [0, 1]],
    ]);
  });

  test("inputs may be ragged or flat, and are checked", () => {
    const spec = { dims: [batchDim, timeDim], sparseDim: c };
    const flat = nn.input(spec, Int32Array.of(1, 2, 3, 0), { lengths: [2, 1] });
    for (const x of [flat, nn.input(spec, [[1, 2], [3]])]) {
      expect([x.toArray([timeDim, batchDim]), x.lengths(timeDim)]).toEqual([
        [
          [1, 3],
          [2, 0],
        ],
        [2, 1],
      ]);
    }
    expect(() => nn.input(spec, [[1], [2]], { lengths: [1, 5] })).toThrow(/lengths from 0 to 1/);
    expect(() => nn.tensor([1, 2, 3], [a])).toThrow(/3 values/);
    expect(() => flat.verifyOutShape([batchDim])).toThrow(/has dim time/);
  });

  test("batches made up front keep their own lengths, and do not mix", () => {
    const [first, second] = [features([3, 1]), features([2, 3])];
    const model = new Stack();
    expect([first, second, first].map((x) => model.forward(x).lengths.toArray([batchDim]))).toEqual(
      [
        [3, 1],
        [2, 3],
        [3, 1],
      ],
    );
    expect(() => first.add(second)).toThrow(/different batches/);
  });
});

describe("modules", () => {
  test("parameters are named by attribute chain, shared ones once", () => {
    expect(new Stack().namedParameters().map(([name]) => name)).toEqual([
      "blocks.0.weight",
      "blocks.0.bias",
      "blocks.1.weight",
      "blocks.1.bias",
    ]);
  });

  test("an error names the module, the tensor and the dim", () => {
    expect(() => new Stack().forward(features([2], { dim: a }))).toThrow(
      "Stack.blocks.0 (Linear): input[batch, time, a(2)] has no dim in(4)",
    );
  });

  test("calls leave nothing behind, even when they fail", () => {
    const model = new Stack();
    model.forward(features([2]));
    const before = tf.memory().numTensors;
    nn.relu(model.forward(features([3, 2])).mean).add(1);
    expect(() => model.forward(features([2], { dim: a }))).toThrow();
    expect(tf.memory().numTensors).toBe(before);
  });

  test("weights load from a path, a URL or bytes, with no initialisation", async () => {
    const folder = mkdtempSync(join(tmpdir(), "nn-"));
    const path = join(folder, "my model.safetensors");
    const model = scramble(new Stack());
    const run = (stack: Stack) => stack.forward(features([3, 2])).mean.data([batchDim, inDim]);
    await nn.saveWeights(model, path);
    for (const source of [path, pathToFileURL(path), readFileSync(path)]) {
      const loaded = new Stack();
      const initial = jest.fn();
      for (const parameter of loaded.parameters()) parameter.initial = initial;
      expect(run(await loaded.loadWeights(source))).toEqual(run(model));
      expect(initial).not.toHaveBeenCalled();
    }
    const other = Object.assign(new nn.Module(), {
      blocks: [new nn.Linear(inDim, a, { bias: false })],
      gain: new nn.Parameter([a]),
    });
    await expect(nn.loadWeights(other, path)).rejects.toThrow(
      /blocks.0.weight has shape \[4, 4\], but the model needs \[4, 2\]\n.*gain \[2\] is missing\n.*"blocks.0.bias" is no parameter/,
    );
    rmSync(folder, { recursive: true });
  });
});

describe("initialisers", () => {
  const [rows, columns] = [nn.FeatureDim("rows", 200), nn.FeatureDim("columns", 50)];
  const drawn = (initial: nn.Initializer) => new nn.Parameter([rows, columns], { initial });

  test.each([
    ["Glorot", nn.init.Glorot(), 1 / 125],
    ["He", nn.init.He(), 2 / 200],
    [
      "fanOut",
      nn.init.VarianceScaling({ scale: 3, mode: "fanOut", distribution: "normal" }),
      3 / 50,
    ],
    ["orthogonal", nn.init.orthogonal(), 1 / 200],
  ])("%s has its variance", (_, initial, expected) => {
    const [, variance] = nn.moments(drawn(initial), { axis: [rows, columns] });
    expect(variance.item() / expected).toBeCloseTo(1, 1);
  });

  test("the seed decides, not the order of first use", () => {
    const [first, second] = [0, 1].map(() => {
      nn.setSeed(3);
      return [drawn(nn.init.normal()), drawn(nn.init.normal())];
    });
    const values = (x: nn.Tensor) => x.data(x.dims).slice(0, 5);
    expect([values(first[1]), values(first[0])].reverse()).toEqual(second.map(values));
    expect(values(first[0])).not.toEqual(values(first[1]));
  });
});
