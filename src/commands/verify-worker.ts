// The process that verify-pool.ts starts.
import { DeviceError, settle } from "../backend";
import { endWithParent } from "../support/lifeline";
import { watchOpenedFiles } from "../support/opened-files";
import { keepPythonRunning } from "../verify/sides/pytorch/model-process";
import { verdictOn } from "./verify";
import type { VerifyAnswer, VerifyRequest } from "./verify-pool";

const mostBytesKept = 2 ** 30;

function hasDeviceFailed(): boolean {
  try {
    settle();
    return false;
  } catch (error) {
    return error instanceof DeviceError;
  }
}

endWithParent(Number(process.argv[2]));
keepPythonRunning();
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
    spent: process.memoryUsage.rss() > mostBytesKept || hasDeviceFailed(),
  };
  process.send?.(answer, undefined, undefined, (error) => error && process.exit());
});
