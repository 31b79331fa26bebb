/** The device that was asked for is not there, or is too small. The message has the remedy. */
export class DeviceError extends Error {
  override readonly name = "DeviceError";
}
