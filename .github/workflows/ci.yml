name: CI

on:
  push:
    branches: [main]
  pull_request:
  schedule:
    - cron: "17 5 * * 1"

permissions:
  contents: read

concurrency:
  group: ${{ github.workflow }}-${{ github.event_name }}-${{ github.ref }}
  cancel-in-progress: true

jobs:
  test:
    strategy:
      fail-fast: false
      matrix:
        # Each week the guests are built by beta, which shows a change in Rust's internals before users meet it.
        os: ${{ fromJSON(github.event_name == 'schedule' && '["ubuntu-latest"]' || '["ubuntu-latest", "macos-latest", "windows-latest"]') }}
    runs-on: ${{ matrix.os }}
    timeout-minutes: 90
    defaults:
      run:
        shell: bash
    steps:
      # Scripts and fixtures need the line ends that they were committed with.
      - run: git config --global core.autocrlf false
      - uses: actions/checkout@v4
      - run: rustup toolchain install stable --profile default --component rust-src && rustup default stable
      - if: github.event_name == 'schedule'
        name: Build the guests with beta, which no distribution packages
        run: |
          rustup toolchain install beta --profile default --target wasm32-wasip1 --component rust-src --no-self-update
          echo "GUEST_TOOLCHAIN=beta" >>"$GITHUB_ENV"
      - run: guest-sdk/toolchain
      - uses: Swatinem/rust-cache@v2
      - uses: taiki-e/install-action@v2
        with:
          tool: cargo-nextest

      - if: runner.os == 'Linux'
        uses: browser-actions/setup-chrome@v2
        id: chrome
      - run: echo 'CHROMIUM=${{ steps.chrome.outputs.chrome-path }}' >>"$GITHUB_ENV"
      # Ubuntu denies the browser's sandbox the namespaces that it needs.
      - if: runner.os == 'Linux'
        run: sudo sysctl kernel.apparmor_restrict_unprivileged_userns=0

      # On Linux, .ci/run installs what it needs.
      - if: runner.os == 'macOS'
        name: Install z3, lcov, and a clang that has the wasm32 target
        run: |
          brew install llvm lld z3 lcov
          echo "$(brew --prefix llvm)/bin" >>"$GITHUB_PATH"
      - if: runner.os == 'Windows'
        name: Install z3
        run: |
          python -m venv "$RUNNER_TEMP/z3"
          "$RUNNER_TEMP/z3/Scripts/python" -m pip install z3-solver
          cygpath -w "$(dirname "$(find "$(cygpath "$RUNNER_TEMP")/z3" -name z3.exe -print -quit)")" >>"$GITHUB_PATH"

      - if: runner.os == 'Linux' && github.event_name != 'schedule'
        run: .ci/run
      - if: runner.os != 'Linux' || github.event_name == 'schedule'
        run: tests/run && samples/run
