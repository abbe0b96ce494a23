name: CI

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

jobs:
  ci:
    # setup-python picks its builds by the host, and this one's run on Debian 12.
    runs-on: ubuntu-22.04
    container: rust:1.95-bookworm
    timeout-minutes: 60
    steps:
      - uses: actions/checkout@v4
        with:
          persist-credentials: false
      - uses: actions/setup-python@v5
        with:
          python-version: |
            3.12
            3.13
      - run: rustup component add clippy rustfmt
      - run: .ci/run
