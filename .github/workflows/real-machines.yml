# Builds Caravan and runs it on the machines that its own tests cannot stand in for.
name: Real machines

on:
  push:
  pull_request:
  workflow_dispatch:

permissions:
  contents: read

jobs:
  demo-and-self-test:
    strategy:
      fail-fast: false
      matrix:
        # The first two are Apple silicon.
        runner: [macos-15, macos-26, ubuntu-24.04-arm]
    runs-on: ${{ matrix.runner }}
    timeout-minutes: 45
    defaults:
      run:
        shell: bash
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-java@v4
        with:
          distribution: temurin
          java-version: 25
          cache: maven
      - uses: actions/setup-node@v4
        with:
          node-version: 22
      - uses: actions/setup-python@v5
        with:
          python-version: "3.12"
      - name: Build
        run: ./caravan --version
      - name: Answer from a model that is split over two nodes
        run: ./caravan demo --once | tee demo.log && grep -q Paris demo.log
      - name: Self-test on the default device
        if: ${{ !cancelled() }}
        run: ./caravan doctor --self-test --report report-default.json
      # A hosted Mac's GPU is a virtual one, so this tells its faults from Caravan's.
      - name: Self-test on the CPU
        if: ${{ !cancelled() && runner.os == 'macOS' }}
        run: ./caravan doctor --self-test --device cpu --report report-cpu.json
      - uses: actions/upload-artifact@v4
        if: ${{ !cancelled() }}
        with:
          name: ${{ matrix.runner }}
          path: |
            demo.log
            report-*.json
