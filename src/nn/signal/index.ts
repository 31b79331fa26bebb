export { dct, melFilterbank } from "./features";
export { istft, magnitude, stft } from "./fourier";
