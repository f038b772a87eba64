import { applyRewrites } from '../../hack/generate-messages.js';

test('generating the messages fails when one of its rewrites matches nothing', () => {
  const withOnlyTheImport = 'import { BinaryReader } from "@bufbuild/protobuf/wire";\n';
  expect(() => applyRewrites([withOnlyTheImport])).toThrow(/longToNumber.* matches nothing/);
});
