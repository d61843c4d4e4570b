# Every check and test on each change, and the slow tests too each night.
name: Tests

on:
  push:
  pull_request:
  schedule:
    - cron: "17 2 * * *"
  workflow_dispatch:

permissions:
  contents: read

jobs:
  test:
    runs-on: ubuntu-24.04
    timeout-minutes: 120
    env:
      SLOW: ${{ github.event_name == 'schedule' || github.event_name == 'workflow_dispatch' }}
    # As root in Debian, which the tests in network namespaces and the packages in .ci/run need.
    container:
      image: debian:13
      options: --privileged --init
    steps:
      - run: apt-get update -qq && apt-get install -y -qq git ca-certificates openjdk-25-jdk-headless unzip
      - uses: actions/checkout@v4
      - run: git config --global --add safe.directory '*'
      - run: .ci/run -Dcaravan.slow="$SLOW"
      - uses: actions/upload-artifact@v4
        if: ${{ failure() }}
        with:
          name: logs
          path: |
            */target/surefire-reports
            deploy/target/clusters/*/*/output.log
            deploy/target/screenshots
