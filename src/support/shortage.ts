// Recognises that disk or memory ran out, which is no fault of the net, the model or this tool.
import type { Problem } from "./problems";

export const memoryHint = "Use a smaller batch or beam, fewer --jobs, or a larger machine.";

/** Node 20 has no name for a used-up quota: Linux's 122, or the 69 of macOS. */
export function errorCodeOf(error: unknown): string | undefined {
  const { code, errno } = (error ?? {}) as NodeJS.ErrnoException;
  const isQuota = /^unknown/i.test(code ?? "") && (errno === -122 || errno === -69);
  return isQuota ? "EDQUOT" : code;
}

const failedAllocation =
  /Array buffer allocation failed|Invalid typed array length: \d{10}|OOM when allocating|std::bad_alloc|Out of memory: (Cannot allocate )?wasm memory/i;

export function shortageBehind(error: unknown): Problem | undefined {
  const { message = "", path } = (error ?? {}) as Partial<NodeJS.ErrnoException>;
  const code = errorCodeOf(error);
  if (code === "ENOSPC" || code === "EDQUOT")
    return { position: path ? { file: path } : undefined, message: "the disk is full." };
  if (code === "ENOMEM" || failedAllocation.test(message))
    return { message: `out of memory: ${message.split("\n")[0]}`, hint: memoryHint };
  return undefined;
}
