import { writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { judge, type Judgement } from '../checkers/judge.js';
import { readHistory } from '../history/read-history.js';
import { renderReport } from './report.js';

export const resultFiles = { history: 'history.jsonl', report: 'report.html' } as const;

/** Judges the history as it was written to disk, so that `atomix-test check` agrees, and writes the report beside it. */
export async function judgeFolder(folder: string): Promise<Judgement> {
  const history = await readHistory(join(folder, resultFiles.history));
  const judgement = judge(history);
  await writeFile(join(folder, resultFiles.report), renderReport(history, judgement));
  return judgement;
}
