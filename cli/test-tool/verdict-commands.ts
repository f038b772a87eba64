import { writeFile } from 'node:fs/promises';
import { resolve } from 'node:path';
import { type Command, Option } from 'commander';
import { defaultSearchSteps, judge } from '../../chaos/checkers/judge.js';
import { readHistory } from '../../chaos/history/read-history.js';
import { renderReport } from '../../chaos/report/report.js';
import { wholeNumberParser } from '../arguments.js';
import { formatJudgement, formatVerdict } from '../format.js';

interface CheckFlags {
  readonly report?: string;
  readonly budget: number;
  readonly output: 'text' | 'json';
}

interface ReportFlags {
  readonly namespace?: string;
  readonly context?: string;
  readonly output?: string;
  readonly history?: string;
}

export function addVerdictCommands(program: Command): void {
  program
    .command('check')
    .description('judge a history again; exits with 1 unless it has Passed')
    .argument('<file>', 'a history, as JSON Lines')
    .option('--report <file>', 'also write the HTML report')
    .option(
      '--budget <steps>',
      'for the linearizability search',
      wholeNumberParser(1, Number.MAX_SAFE_INTEGER),
      defaultSearchSteps,
    )
    .addOption(new Option('-o, --output <format>', 'how to print').choices(['text', 'json']).default('text'))
    .action(check);

  program
    .command('report')
    .description("fetch a ChaosExperiment's HTML report from Kubernetes")
    .argument('<name>', 'the experiment')
    .option('-n, --namespace <name>', "default: the context's")
    .option('--context <name>', 'of the kubeconfig')
    .option('-o, --output <file>', 'where to save it (default: NAME.html)')
    .option('--history <file>', 'also save the history')
    .action(report);
}

async function check(file: string, { report: reportPath, budget, output }: CheckFlags): Promise<void> {
  if (reportPath !== undefined && resolve(reportPath) === resolve(file)) {
    throw new Error('the report would replace the history. Give --report another path.');
  }
  const history = await readHistory(file);
  const judgement = judge(history, budget);
  console.log(
    output === 'json' ? JSON.stringify(judgement, null, 2) : formatJudgement(judgement, history.run.seed),
  );
  if (reportPath !== undefined) await writeFile(reportPath, renderReport(history, judgement));
  if (judgement.verdict !== 'Passed') process.exitCode = 1;
}

async function report(
  name: string,
  { namespace, context, output = `${name}.html`, history }: ReportFlags,
): Promise<void> {
  const { fetchResults } = await import('../../operator/chaos/fetch-results.js');
  const { status } = await fetchResults({ name, namespace, context }, { report: output, history });
  if (status) console.log(formatVerdict(status));
  console.log(`Saved ${[output, history].filter(Boolean).join(' and ')}.`);
}
