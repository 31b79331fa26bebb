export { Conv, pool, TransposedConv } from "./sliding";
