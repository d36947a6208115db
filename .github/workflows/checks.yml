# This workflow has never run. It has only been checked with actionlint.
name: Checks

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

concurrency:
  group: ${{ github.workflow }}-${{ github.ref }}
  cancel-in-progress: true

jobs:
  lint:
    name: Lint and the manual
    runs-on: ubuntu-latest
    timeout-minutes: 20
    steps:
      - uses: actions/checkout@v5
      - uses: actions/setup-python@v6
        with:
          python-version: "3.11"
      - run: make lint docs
      - name: Check that the committed reference is up to date
        run: git diff --exit-code docs/reference

  tests:
    name: Tests on ${{ matrix.os }}, Python ${{ matrix.python }}
    runs-on: ${{ matrix.os }}
    timeout-minutes: 60
    strategy:
      fail-fast: false
      matrix:
        os: [ubuntu-latest, macos-latest, windows-latest]
        python: ["3.11", "3.14"]
    env:
      PYTHONUTF8: "1"
    steps:
      - name: Keep the line ends as they are committed
        run: git config --global core.autocrlf false
      - uses: actions/checkout@v5
      - uses: actions/setup-python@v6
        with:
          python-version: ${{ matrix.python }}
      - name: Install the programs that some tests compare with
        if: runner.os == 'Linux'
        run: |
          sudo apt-get update -qq
          sudo env DEBIAN_FRONTEND=noninteractive apt-get install -y -qq glpk-utils mosquitto mosquitto-clients tshark
      # The pinned versions are those tested on Python 3.11. Later ones take what fits them.
      - run: python -m pip install ${{ matrix.python == '3.11' && '-c constraints.txt' || '' }} -e ".[dev]"
      - run: python -m pytest -n 2 --dist worksteal
      - if: runner.os == 'Linux'
        run: python -m pytest -m system -n 2 --dist worksteal
