import { createReadStream } from 'node:fs';
import { messageOf, systemCodeOf } from '../../base/errors.js';
import { entrySchema, historyFormat } from './format.js';
import { History } from './history.js';

const lineLengthMax = 1024 * 1024;

/** Reads a history file. A truncated last line is ignored, because a run that was killed can leave such a line. */
export async function readHistory(path: string): Promise<History> {
  let history: History | null = null;
  let line = 0;
  for await (const { text, isTerminated } of linesOf(path)) {
    line++;
    if (text.trim() === '') continue;
    try {
      history = withLine(history, text, line);
    } catch (cause) {
      if (history && !isTerminated && cause instanceof SyntaxError) break;
      const problem = cause instanceof SyntaxError ? 'this line is not JSON' : messageOf(cause);
      throw new Error(`${path}:${line}: ${problem}. Give a history as a run wrote it.`, { cause });
    }
  }
  if (history === null) throw new Error(`${path} is empty. Give a history as a run wrote it.`);
  return history;
}

function withLine(history: History | null, text: string, line: number): History {
  const json: unknown = JSON.parse(text);
  const { format = historyFormat } = (json ?? {}) as { format?: unknown };
  if (format !== historyFormat) {
    throw new Error(`it has format ${JSON.stringify(format)}, and this release reads ${historyFormat}`);
  }
  const { data: entry, error } = entrySchema.safeParse(json);
  if (!entry)
    throw new Error(`${error.issues[0]?.path.join('.') || 'the line'}: ${error.issues[0]?.message}`);
  if (history) history.add(entry, line);
  else if (entry.type === 'run') return new History(entry);
  else throw new Error('a history starts with a line of the type run');
  return history;
}

async function* linesOf(path: string): AsyncGenerator<{ text: string; isTerminated: boolean }> {
  // The decoder drops a byte-order mark.
  const decoder = new TextDecoder('utf-8', { fatal: true });
  let rest = '';
  try {
    for await (const chunk of createReadStream(path)) {
      const lines = (rest + decoder.decode(chunk as Buffer, { stream: true })).split(/\r?\n|\r(?=[^\n])/);
      rest = lines.pop() ?? '';
      for (const text of lines) yield { text, isTerminated: true };
      if (rest.length > lineLengthMax) throw new Error('a line is too long for it to be a history.');
    }
  } catch (cause) {
    const reasons: Record<string, string> = {
      ENOENT: 'there is no such file. Check the path.',
      EISDIR: 'it is a folder. Name the history.jsonl in it.',
      ERR_ENCODING_INVALID_ENCODED_DATA: 'it is not UTF-8 text. Unpack it, or save it as UTF-8.',
    };
    const reason = reasons[String(systemCodeOf(cause))] ?? messageOf(cause);
    throw new Error(`cannot read ${path}: ${reason}`, { cause });
  }
  yield { text: rest, isTerminated: false };
}
