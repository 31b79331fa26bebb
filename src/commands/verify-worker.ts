// The process that verify-pool.ts starts.
import { verdictOn } from "./verify";
import type { VerifyAnswer, VerifyRequest } from "./verify-pool";

const mostBytesKept = 2 ** 30;

process.on("disconnect", () => process.exit());
process.on("message", async ({ path, options, listing }: VerifyRequest) => {
  const verdict = await verdictOn(path, { ...options, listing });
  const answer: VerifyAnswer = { verdict, spent: process.memoryUsage.rss() > mostBytesKept };
  process.send?.(answer, undefined, undefined, (error) => error && process.exit());
});
