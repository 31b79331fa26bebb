export { ctcLoss } from "./ctc";
export { editDistance, editDistanceRow, optimalCompletions } from "./edit-distance";
export { bestPathScore, collapseRepeated, forcedAlign, softAlign } from "./paths";
export { transducerAlignment, transducerLoss } from "./transducer";
