export { dct, melFilterbank } from "./features";
export type { DctOptions, MelOptions } from "./features";
export { istft, magnitude, stft } from "./fourier";
export type { TransformOptions } from "./fourier";
