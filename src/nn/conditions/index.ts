export { Cond, MaskedComputation, unmask, whereState } from "./masked";
