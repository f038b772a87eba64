import murmurhash from 'murmurhash';
import { entryOf, storedEntry, storedIdentity } from '../../client/flows/flow-rule.js';
import { flowEntry, flowRule, type FlowRuleOptions } from '../../client/index.js';

const base = { deviceId: 'of:1', priority: 10, selector: { ethType: 2048, inPort: 1 } };

test("an id is the application, zeros and a Murmur3 hash of the rule's identity", () => {
  const hash = murmurhash.v3('["of:1",{"ethType":2048,"inPort":1},10,0]');
  expect(murmurhash.v3('hello')).toBe(0x248bfa47);
  expect(flowRule({ ...base, appId: 7 }).id).toBe((7n << 48n) | BigInt(hash));
  const reordered = flowRule({
    ...base,
    appId: 7,
    selector: { inPort: 1, ethType: 2048 },
    treatment: [{ type: 'DROP' }],
    timeout: 5,
  });
  expect([reordered.id, reordered.permanent]).toEqual([(7n << 48n) | BigInt(hash), false]);
});

test('a cookie gives the application, and a bucket is the magnitude of the signed remainder', () => {
  const rule = flowRule({ ...base, cookie: 0xffff_ffff_ffff_fffbn });
  expect([rule.id, rule.appId, storedIdentity(rule).bucket]).toEqual([-5n, 0xffff, 5]);
  expect(storedIdentity(flowRule({ ...base, cookie: 300n })).bucket).toBe(44);
});

test('an entry has the defaults and a fresh time, and its stored form never changes', () => {
  const rule = flowRule({ ...base, cookie: 1n, created: 1, selector: { name: 'é' } });
  expect(flowEntry(rule)).toMatchObject({
    state: 'PENDING_ADD',
    life: 0,
    packets: 0,
    bytes: 0,
    liveType: 'UNKNOWN',
    errType: -1,
    errCode: -1,
    reason: 'NO_REASON',
  });
  expect(flowEntry(rule).created).toBeGreaterThan(1);
  const entry = flowEntry(rule, { created: 2 });
  expect(storedEntry(entry)).toEqual({
    key: '["1",10,0,{"name":"\\u00e9"}]',
    body: '[[],true,0,0,"NO_REASON","PENDING_ADD",0,0,0,"UNKNOWN",2,-1,-1]',
    bucket: 1,
    appId: 0,
    created: 2,
  });
  expect(entryOf('of:1', storedEntry(entry))).toEqual(entry);
});

test.each([
  [{}, 'an appId or a cookie'],
  [{ appId: 1, cookie: 1n }, 'an appId or a cookie'],
  [{ appId: 65_536 }, 'appId must be'],
  [{ cookie: 1 }, 'bigint'],
  [{ cookie: 1n << 64n }, 'bigint'],
  [{ appId: 1, priority: 65_536 }, 'priority must be'],
  [{ appId: 1, permanent: true, timeout: 5 }, 'no timeout'],
  [{ appId: 1, selector: [] }, 'must be an object'],
  [{ appId: 1, deviceId: '' }, 'cannot be empty'],
])('rule %# is refused', (fields, problem) => {
  expect(() => flowRule({ ...base, ...fields } as FlowRuleOptions)).toThrow(problem);
});

test('an unknown option and an action without a type are refused, and an undefined criterion is left out', () => {
  const base = { deviceId: 'd', appId: 1, priority: 1 };
  for (const mistake of [{ match: {} }, { treatment: [null] }, { priority: { toString: 1 } }])
    expect(() => flowRule({ ...base, ...(mistake as object) })).toThrow(
      /no option "match"|with a type|is an object/,
    );
  expect(flowRule({ ...base, selector: { inPort: undefined } }).id).toBe(flowRule(base).id);
});
