/** Stands in for a call. `proceed` does what the call would have done. */
export type Interceptor = (
  name: string,
  details: readonly unknown[],
  proceed: () => unknown,
) => unknown;

let interceptor: Interceptor | undefined;

/** Runs `compute` with `next` in the place of each interceptable call; with none, as usual. */
export function intercepting<T>(next: Interceptor | undefined, compute: () => T): T {
  const outer = interceptor;
  interceptor = next;
  try {
    return compute();
  } finally {
    interceptor = outer;
  }
}

export function isIntercepted(): boolean {
  return interceptor !== undefined;
}

/** Marks a call whose meaning the exporter needs, and cannot read off its primitives. */
export function interceptable<T>(name: string, details: readonly unknown[], proceed: () => T): T {
  return interceptor ? (interceptor(name, details, proceed) as T) : proceed();
}
