/** Set while a command keeps the other cores busy with processes of its own. Wasm then takes one thread. */
export const cores = { areTaken: false };
