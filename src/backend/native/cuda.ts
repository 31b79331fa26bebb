/** What the TensorFlow 2.9.1 of the native package was built for. */
export const cudaVersions = "CUDA 11.2 with cuDNN 8";

/** The user, or a job scheduler, has said that this process gets no GPU. */
export function hidesAllGpus(): boolean {
  return typeof process !== "undefined" && /^(-1|)$/.test(process.env.CUDA_VISIBLE_DEVICES ?? "0");
}
