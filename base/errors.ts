/** @internal Never throws, whatever a user's code has thrown. */
export function messageOf(error: unknown): string {
  try {
    const hasMessage = typeof error === 'object' && error !== null && 'message' in error;
    return String(hasMessage ? error.message : error);
  } catch {
    return 'an error that cannot be shown as text';
  }
}

/** @internal The `code` of a system error, such as ENOENT. */
export function systemCodeOf(error: unknown): unknown {
  return typeof error === 'object' && error !== null && 'code' in error ? error.code : undefined;
}
