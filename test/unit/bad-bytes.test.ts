// Seeded fuzzing of each parser, from the files of the fixtures. Each must refuse in its own way, or be right.
import { createHash } from 'node:crypto';
import { cpSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { CommanderError } from 'commander';
import { verifyBackup } from '../../backup/check-backup.js';
import { formatDuration } from '../../base/duration.js';
import { FrameSplitter } from '../../base/frame-splitter.js';
import { parseEntropy } from '../../cli/test-tool/entropy-grammar.js';
import { StateRestorer } from '../../node/partition/snapshot-codec.js';
import { DamageError } from '../../node/storage/format.js';
import { LocalDisk } from '../../node/storage/local-disk.js';
import { recoverPartition } from '../../node/storage/recovery.js';
import { decodeFrame, peerFraming } from '../../node/transport/peer-frames.js';
import { parseDuration } from '../../protocol/checks.js';
import { AtomixError } from '../../protocol/errors.js';
import { limits } from '../../protocol/limits.js';
import { Envelope } from '../../protocol/messages.js';
import { backupFile } from '../support/backup-file.js';
import { cleanupAfter } from '../support/cleanup.js';
import { mutate } from '../support/mutate.js';
import { frameOf } from '../support/fake-peer.js';
import { toArray } from '../support/test-cluster.js';
import { Random, seed } from '../support/random.js';

const cleanup = cleanupAfter(afterEach);
const fixture = 'test/fixtures/format-1';
const partition = 'partition-0';
const scale = Number(process.env.FUZZ_SCALE ?? 1);
const times = (count: number) =>
  Array.from({ length: count * scale }, (_, round) => new Random(seed + round));

/** What it returns, or null if it throws an error of that class. */
async function attempt<Result>(
  work: () => Result | Promise<Result>,
  refusal: new (...args: never[]) => object,
) {
  try {
    return await work();
  } catch (error) {
    if (error instanceof refusal) return null;
    throw error;
  }
}

async function recover(member: string) {
  const chunks: Buffer[] = [];
  const recovered = await recoverPartition(new LocalDisk(member), partition, (chunk) => chunks.push(chunk));
  await recovered.activeFile?.close();
  return { chunks, records: (await toArray(recovered.log.read())).flat().map(({ record }) => record) };
}

function copyOfMember() {
  const member = cleanup.folder();
  cpSync(`${fixture}/data/test-0/member`, member, { recursive: true });
  return member;
}

describe(`SEED=${seed}`, () => {
  test('a changed log, snapshot or manifest is damage, or costs nothing', async () => {
    const member = copyOfMember();
    const whole = await recover(member);
    for (const random of times(300)) {
      const path = join(member, partition, random.pick(readdirSync(join(member, partition))));
      const original = readFileSync(path);
      writeFileSync(path, mutate(random, original));
      expect((await attempt(() => recover(member), DamageError)) ?? whole).toEqual(whole);
      writeFileSync(path, original);
    }
  });

  test("a snapshot's chunk that passed its checksum is loaded or refused", async () => {
    const [chunk] = (await recover(copyOfMember())).chunks;
    const refusals = times(2_000).filter((random) => {
      try {
        new StateRestorer().add(mutate(random, chunk!));
        return false;
      } catch {
        return true;
      }
    });
    expect(refusals.length).toBeGreaterThan(0);
    expect(() => new StateRestorer().add(chunk!)).not.toThrow();
  });

  test('a changed backup is refused, and one with a forged checksum gives no other error', async () => {
    const [original, path] = [readFileSync(`${fixture}/backup`), join(cleanup.folder(), 'backup')];
    const check = (bytes: Buffer) => {
      writeFileSync(path, bytes);
      return attempt(() => verifyBackup(backupFile(path), () => {}), AtomixError);
    };
    expect(await check(original)).not.toBeNull();
    for (const random of times(150)) {
      expect(await check(mutate(random, original))).toBeNull();
      const body = mutate(random, original.subarray(0, -32));
      await check(Buffer.concat([body, createHash('sha256').update(body).digest()]));
    }
  });

  test("a peer's changed stream yields only messages that were sent", () => {
    const append = {
      previousIndex: 7,
      previousTerm: 2,
      previousTermId: 5,
      commitIndex: 6,
      records: [Buffer.alloc(200, 'r')],
    };
    const body = { $case: 'raft', value: { term: 2, body: { $case: 'append', value: append } } } as const;
    const frame = frameOf({
      clusterId: 'c',
      fromId: 'a',
      fromAddress: 'a:1',
      toId: 'b',
      partition: 1,
      body,
    });
    const received = new Set<string>();
    for (const random of times(3_000)) {
      const [splitter, stream] = [
        new FrameSplitter(peerFraming),
        mutate(random, Buffer.concat([frame, frame, frame])),
      ];
      const onFrame = (bytes: Buffer) => {
        const envelope = decodeFrame(bytes);
        if (envelope) received.add(frameOf(envelope).toString('hex'));
      };
      const cut = random.int(0, stream.length);
      if (splitter.push(stream.subarray(0, cut), onFrame)) splitter.push(stream.subarray(cut), onFrame);
      try {
        Envelope.decode(mutate(random, frame.subarray(4)));
      } catch (error) {
        expect((error as Error).name).toBe('RangeError');
      }
    }
    expect([...received]).toEqual([frame.toString('hex')]);
  });

  test('a duration is refused, or is in range and reads back', async () => {
    for (const random of times(3_000)) {
      const text = mutate(random, Buffer.from(random.pick(['9999h59m', '30s500ms', '1ms']))).toString();
      const durationMs = (await attempt(() => parseDuration(text), AtomixError)) ?? 0;
      expect(Number.isInteger(durationMs) && durationMs >= 0 && durationMs <= limits.durationMs).toBe(true);
      if (durationMs < 10_000 * 3_600_000) expect(parseDuration(formatDuration(durationMs))).toBe(durationMs);
    }
  });

  test('the entropy grammar refuses words as a usage error, or gives a plan with sound numbers', async () => {
    const names =
      'crash partition stress restart resize none constructor -- - -r -i -v -b -n -c -m -a -d -t -s -p';
    const values =
      '--ops --prime --seed --network --run-time 0 1 -1 2.5 1e9 30s 1H5M 7h 500ms NaN Infinity 0x10 é';
    const words = ['', ...`${names} ${values}`.split(' ')];
    let plans = 0;
    for (const random of times(1_500)) {
      const line = Array.from({ length: random.int(1, 5) }, () => random.pick(words));
      const parse = () =>
        parseEntropy(line, (command) => command.exitOverride().configureOutput({ writeErr() {} }));
      const parsed = await attempt(parse, CommanderError);
      if (parsed) plans++;
      JSON.stringify(parsed?.plan, (_, value: unknown) => {
        if (typeof value === 'number') expect([line, value >= 0 && value < 2 ** 31]).toEqual([line, true]);
        return value;
      });
    }
    expect(plans).toBeGreaterThan(0);
  });
});
