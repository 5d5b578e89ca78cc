/** Why a call failed. docs/limits.md describes each code. */
export type ErrorCode =
  | "WEBGPU_UNAVAILABLE"
  | "WORKER_FAILED"
  | "INVALID_OPTION"
  | "INVALID_IMAGE"
  | "INVALID_CODE"
  | "UNKNOWN_MODEL"
  | "INVALID_MODEL"
  | "DOWNLOAD_FAILED"
  | "CORRUPT_WEIGHTS"
  | "LIMIT_EXCEEDED"
  | "OUT_OF_MEMORY"
  | "NOT_FINITE"
  | "GPU_ERROR"
  | "DEVICE_LOST"
  | "DISPOSED"
  | "INTERNAL";

/** Every failure except a cancellation. The message names the cause and the cure. */
export class SmaltiError extends Error {
  override readonly name = "SmaltiError";
  readonly code: ErrorCode;

  constructor(code: ErrorCode, message: string, options?: ErrorOptions) {
    super(message, options);
    this.code = code;
  }
}

export const messageOf = (error: unknown): string => (error instanceof Error ? error.message : String(error));
