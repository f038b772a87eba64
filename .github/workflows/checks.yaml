name: checks

on:
  push:
    branches: [main]
  pull_request:
  workflow_call:

permissions:
  contents: read

jobs:
  checks:
    runs-on: ubuntu-latest
    timeout-minutes: 60
    strategy:
      matrix:
        node: ['20.19', '24']
    steps:
      - uses: actions/checkout@v4
        with:
          # The upgrade test builds released commits from the history.
          fetch-depth: 0
      - uses: actions/setup-node@v4
        with:
          node-version: ${{ matrix.node }}
          cache: npm
      - name: Install Prometheus
        run: sudo apt-get update && sudo apt-get install -y --no-install-recommends prometheus
      - uses: actions/setup-go@v5
        with:
          go-version-file: test/gateway/go/go.mod
      - uses: mamba-org/setup-micromamba@v2
      - run: npm ci
      - run: .ci/checks

  kind:
    runs-on: ubuntu-latest
    timeout-minutes: 150
    steps:
      - uses: actions/checkout@v4
        with:
          fetch-depth: 0
      - uses: actions/setup-node@v4
        with:
          node-version: '24'
          cache: npm
      - uses: azure/setup-helm@v4
      - uses: helm/kind-action@v1
        with:
          install_only: true
      - uses: actions/setup-go@v5
        with:
          go-version-file: test/gateway/go/go.mod
      - uses: mamba-org/setup-micromamba@v2
      - run: npm ci
      - run: npm run kind:up
      - run: npm run test:e2e
