// Wraps each layer of each net in pitfalls/ in turn, and then all, and verifies against the recording.
import { migrate, readNet, verify } from "../src";
import { resolveNet } from "../src/legacy";
import { corpusNets } from "./corpus";

async function failureOf(file: string, reference: string, glob: string) {
  const { source } = await migrate(file, { wrap: [glob] });
  if (!source.includes("nn.makeLayer")) return "nothing was wrapped";
  const { status, firstDifference, problems } = await verify(file, { wrap: [glob], reference });
  return status === "equal" ? undefined : (firstDifference ?? problems[0]).message;
}

async function main() {
  let [passed, count] = [0, 0];
  for (const { name, file, reference } of corpusNets([`pitfalls/${process.argv[2] ?? ""}`])) {
    const layers = resolveNet(await readNet(file)).layers.filter(({ synthetic }) => !synthetic);
    for (const glob of ["*", ...layers.map(({ path }) => path)]) {
      const failure = await failureOf(file, reference, glob).catch((error) => error.message);
      if (failure) console.log(`FAIL ${name} --wrap ${glob}: ${failure}`);
      else passed++;
      count++;
    }
  }
  console.log(`${passed} of ${count} wrappings pass`);
  process.exitCode = passed === count ? 0 : 1;
}

main();
