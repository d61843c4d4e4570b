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
        # The first two are Apple silicon. Their GPU is a virtual one that llama.cpp cannot use, so all three test the CPU.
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
      - name: Self-test
        if: ${{ !cancelled() }}
        run: ./caravan doctor --self-test --report report-default.json
      - uses: actions/upload-artifact@v4
        if: ${{ !cancelled() }}
        with:
          name: ${{ matrix.runner }}
          path: |
            demo.log
            report-*.json

  # Set the repository's variable METAL_RUNNER to "true" once it has such a runner, with JDK 25, Maven, npm and pip.
  metal:
    # A pull request could run a stranger's code on it.
    if: ${{ vars.METAL_RUNNER == 'true' && github.event_name != 'pull_request' }}
    runs-on: [self-hosted, macOS, ARM64]
    timeout-minutes: 45
    defaults:
      run:
        shell: bash
    steps:
      - uses: actions/checkout@v4
      # Naming the device makes it fail instead of falling back to the CPU.
      - name: Self-test on Metal
        run: ./caravan doctor --self-test --device mtl0 --report report-metal.json
      - name: Answer from a model that is split over two nodes
        run: ./caravan demo --once | tee demo.log && grep -q Paris demo.log
      - uses: actions/upload-artifact@v4
        if: ${{ !cancelled() }}
        with:
          name: metal
          path: |
            demo.log
            report-*.json
