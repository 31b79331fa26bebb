export { ctcLoss } from "./ctc";
export type { CtcOptions } from "./ctc";
export { editDistance, editDistanceRow, optimalCompletions } from "./edit-distance";
export type { CompletionOptions } from "./edit-distance";
export { bestPathScore, collapseRepeated, forcedAlign, softAlign } from "./paths";
export type { AlignmentOptions } from "./paths";
export { transducerAlignment, transducerLoss } from "./transducer";
export type { TransducerOptions } from "./transducer";
