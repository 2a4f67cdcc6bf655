/** Why a job failed. Codes are stable; messages may be reworded. */
export type ErrorCode =
  | "INVALID_ARGUMENT"
  | "NOT_FOUND"
  | "WRONG_FORMAT"
  | "CORRUPT"
  | "UNSUPPORTED"
  | "NO_SPACE"
  | "ALREADY_EXISTS"
  | "INVALID_NAME"
  | "IN_USE"
  | "READ_ONLY"
  | "UNCLEAN_VOLUME"
  | "WOULD_LOSE_DATA"
  | "IO"
  | "ABORTED";

/** The one error class of the library. */
export class WimntfsError extends Error {
  override readonly name = "WimntfsError";
  readonly code: ErrorCode;

  constructor(code: ErrorCode, message: string, options?: { cause?: unknown }) {
    super(message, options);
    this.code = code;
  }
}

export const corrupt = (message: string) => new WimntfsError("CORRUPT", message);
export const unsupported = (message: string) => new WimntfsError("UNSUPPORTED", message);
export const invalidArgument = (message: string) => new WimntfsError("INVALID_ARGUMENT", message);

export const isCorruption = (error: unknown): error is WimntfsError =>
  error instanceof WimntfsError && error.code === "CORRUPT";

/** Puts a place before an error's message. Host errors name their file already. */
export function located(where: string, error: unknown): unknown {
  if (!(error instanceof WimntfsError) || error.code === "IO" || error.code === "ABORTED") return error;
  if (!error.message.startsWith(`${where}: `)) error.message = `${where}: ${error.message}`;
  return error;
}

export function within<T>(where: string, action: () => T): T {
  try {
    return action();
  } catch (error) {
    throw located(where, error);
  }
}

/** `within`, for work that is under way. */
export const withinAsync = <T>(where: string, work: Promise<T>): Promise<T> =>
  work.catch((error) => Promise.reject(located(where, error)));

export const systemCode = (error: unknown) => (error as NodeJS.ErrnoException | undefined)?.code;

const CODES_BY_ERRNO: Record<string, ErrorCode> = {
  ENOENT: "NOT_FOUND",
  ENOSPC: "NO_SPACE",
  EDQUOT: "NO_SPACE",
  EFBIG: "NO_SPACE",
  EBUSY: "IN_USE",
};

/** Turns an error of `fs` into ours, such as "cannot open a.img: permission denied". */
export function hostError(action: string, cause: unknown): WimntfsError {
  if (cause instanceof WimntfsError) return cause;
  const message = String((cause as Error | undefined)?.message ?? cause);
  const reason = /^E[A-Z0-9]+: ([^,]+)/.exec(message)?.[1] ?? message;
  return new WimntfsError(CODES_BY_ERRNO[systemCode(cause) ?? ""] ?? "IO", `cannot ${action}: ${reason}`, { cause });
}

export function onHost<T>(action: string, call: () => T): T {
  try {
    return call();
  } catch (error) {
    throw hostError(action, error);
  }
}

export function requireInteger(what: string, value: number, lowest: number, highest: number): number {
  if (Number.isInteger(value) && value >= lowest && value <= highest) return value;
  throw invalidArgument(`${what} must be a whole number from ${lowest} to ${highest}, not ${value}`);
}
