version: v2
inputs:
  - directory: gateway/proto
plugins:
  - local: protoc-gen-ts_proto
    out: gateway/generated
    strategy: all
    opt:
      - esModuleInterop=true
      - importSuffix=.js
      # Callers may send any 64-bit number, which protocol/wire would refuse.
      - forceLong=bigint
      - oneof=unions-value
      - outputJsonMethods=false
      - outputPartialMethods=false
      - outputServices=generic-definitions
      - exportCommonSymbols=false
      - annotateFilesWithVersion=false
