// The process that verify-pool.ts starts.
import { endWithParent } from "../support/lifeline";
import { watchOpenedFiles } from "../support/opened-files";
import { verdictOn } from "./verify";
import type { VerifyAnswer, VerifyRequest } from "./verify-pool";

const mostBytesKept = 2 ** 30;

endWithParent(Number(process.argv[2]));
process.on("disconnect", () => process.exit());
process.on("message", async ({ path, options, listing }: VerifyRequest) => {
  const opened: string[] = [];
  const verdict = await watchOpenedFiles(
    (files) => opened.push(...files),
    () => verdictOn(path, { ...options, listing }),
  );
  const answer: VerifyAnswer = {
    verdict,
    opened,
    spent: process.memoryUsage.rss() > mostBytesKept,
  };
  process.send?.(answer, undefined, undefined, (error) => error && process.exit());
});
