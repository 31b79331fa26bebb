export { Cond, MaskedComputation, unmask, whereState } from "./masked";
export type { UnmaskOptions } from "./masked";
