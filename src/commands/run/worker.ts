// The process that workers.ts starts. Its first message is the job, and each further one a task.
import { endWithParent } from "../../support/lifeline";
import { openModel } from "./open";
import { type Job, Runner } from "./runner";
import type { Task } from "./workers";

const answer = (message: object): void =>
  void process.send?.(message, undefined, undefined, (error) => error && process.exit());

endWithParent(Number(process.argv[2]));
process.on("disconnect", () => process.exit());
// The parent does the same work again, and reports what goes wrong.
process.on("uncaughtException", () => process.exit());
process.once("message", async (job: Job) => {
  const model = await openModel(job.model, job);
  const runner = new Runner(model, model.readSetup(), job);
  let previous = Promise.resolve();
  process.on("message", ({ items, batchSize }: Task) => {
    previous = previous.then(async () => answer(await runner.run(items, batchSize)));
  });
  process.on("SIGTERM", () => process.exit());
  answer([]);
});
