version: v2
inputs:
  - directory: protocol/proto
plugins:
  - local: protoc-gen-ts_proto
    out: protocol/generated
    strategy: all
    opt:
      - esModuleInterop=true
      - importSuffix=.js
      - oneof=unions-value
      - outputJsonMethods=false
      - outputPartialMethods=false
      - outputServices=grpc-js
      - outputClientImpl=false
      - exportCommonSymbols=false
      - annotateFilesWithVersion=false
