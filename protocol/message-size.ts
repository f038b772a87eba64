/** A message that is not plain data supplies its own size estimate under this key. */
export const estimatedBytes: unique symbol = Symbol('estimatedBytes');

/**
 * Returns an upper bound on a message's encoded size, without encoding it. Replicated state must not depend on it,
 * because the estimate can differ between replicas, for example when they run different releases.
 */
export function estimateBytes(message: unknown): number {
  // This allows for a field's tag and its length or number. A string also takes up to 3 bytes for each code unit.
  const fieldBytes = 10;
  if (typeof message === 'string') return fieldBytes + message.length * 3;
  if (message === undefined || message === null) return 0;
  if (typeof message !== 'object') return fieldBytes;
  if (ArrayBuffer.isView(message)) return fieldBytes + message.byteLength;
  if (estimatedBytes in message) return message[estimatedBytes] as number;
  let bytes = fieldBytes;
  if (Array.isArray(message)) for (const item of message) bytes += estimateBytes(item);
  else for (const name in message) bytes += estimateBytes((message as Record<string, unknown>)[name]);
  return bytes;
}
