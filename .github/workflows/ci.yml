# This file passes actionlint, but has never been run. `.ci/run` is what checks changes today.
# The runners have no real recordings, so the tests that need them are skipped.
name: CI

on:
  push:
    branches: [main]
  pull_request:
  schedule:
    # Weekly, so that a new release of a dependency is noticed even when nothing changes here.
    - cron: "17 4 * * 1"

permissions:
  contents: read

concurrency:
  group: ${{ github.workflow }}-${{ github.ref }}
  cancel-in-progress: true

defaults:
  run:
    shell: bash

jobs:
  lint-and-docs:
    runs-on: ubuntu-latest
    timeout-minutes: 20
    steps:
      - uses: actions/checkout@v5
      - uses: actions/setup-python@v6
        with:
          python-version: "3.11"
      - run: make lint docs
      - uses: actions/upload-artifact@v4
        with:
          name: manual
          path: build/docs

  linux:
    runs-on: ubuntu-latest
    timeout-minutes: 60
    steps:
      - uses: actions/checkout@v5
      - uses: actions/setup-python@v6
        with:
          python-version: "3.11"
      - run: make coverage
      - uses: actions/upload-artifact@v4
        with:
          name: coverage
          path: build/coverage

  # The tests marked `stack` and those of the installed wheel assume Linux. The demo takes their
  # place here: it starts Prefect and Dask as a user would.
  macos-and-windows:
    strategy:
      fail-fast: false
      matrix:
        os: [macos-latest, windows-latest]
    runs-on: ${{ matrix.os }}
    timeout-minutes: 60
    steps:
      - uses: actions/checkout@v5
      - uses: actions/setup-python@v6
        with:
          python-version: "3.12"
      - if: runner.os == 'macOS'
        run: |
          brew install libomp
          echo "SOMNOFLOW_BROWSER=/Applications/Google Chrome.app/Contents/MacOS/Google Chrome" >> "$GITHUB_ENV"
      - if: runner.os == 'Windows'
        run: echo "SOMNOFLOW_BROWSER=C:/Program Files/Google/Chrome/Application/chrome.exe" >> "$GITHUB_ENV"
      - run: python -m pip install -c constraints.txt ".[dev,network]"
      - run: somnoflow demo
      - run: pytest -n 2 --dist loadfile -m "not slow and not stack" --ignore tests/test_packaging.py

  newest-dependencies:
    runs-on: ubuntu-latest
    timeout-minutes: 60
    steps:
      - uses: actions/checkout@v5
      - uses: actions/setup-python@v6
        with:
          python-version: "3.14"
      - run: make test CONSTRAINTS=
