import { runTool } from "../support/tools";

// random-nets.returnn.test.ts holds such nets against RETURNN too.
test("random nets migrate to models that equal the old graph, or are refused", () => {
  const { status, output } = runTool("random", ["1-10", "1705", "--without-returnn"]);
  expect({ status, output }).toMatchObject({ status: 0 });
  expect(Number(/(\d+) equal/.exec(output)[1])).toBeGreaterThanOrEqual(8);
});

test("a seed always gives the same net, and another seed another", () => {
  const { output } = runTool("random", ["7", "8", "7", "--print"]);
  const [first, other, again] = output.split(/(?<=^}\n)/m);
  expect(again).toBe(first);
  expect(other).not.toBe(first);
  expect(JSON.parse(first).network.output).toHaveProperty("class");
});
