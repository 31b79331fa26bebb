import type * as H5 from "h5wasm/node" with { "resolution-mode": "import" };

export type { H5 };

/** The HDF5 library, compiled to wasm. It reads and writes files on disk piece by piece. */
export async function loadHdf(): Promise<typeof H5> {
  const library = await import("h5wasm/node");
  // Otherwise it prints its call stack and goes on.
  (await library.ready).activate_throwing_error_handler();
  return library;
}
