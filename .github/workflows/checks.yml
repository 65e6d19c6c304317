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
  tests:
    strategy:
      fail-fast: false
      matrix:
        os: [ubuntu-latest, macos-latest, windows-latest]
        python: ["3.11", "3.14"]
    runs-on: ${{ matrix.os }}
    timeout-minutes: 60
    steps:
      - uses: actions/checkout@v5
      - uses: actions/setup-python@v6
        with:
          python-version: ${{ matrix.python }}
          cache: pip
          cache-dependency-path: setup.cfg
      - run: python -m pip install --editable ".[test]"
      - name: Run with an empty cache
        run: python -m simcore run seir --runs 10000 --seed 1 --jobs 2 --out demo.h5
      - name: Run again from the cache, without Numba
        run: python -m simcore run seir --runs 10000 --seed 1 --jobs 2 --out demo.h5 --overwrite
      - run: python -m simcore report demo.h5 --out demo.html
      - run: python -m pytest --numprocesses auto --dist worksteal
        env:
          PYTHONUTF8: "1" # the tests write their own files in the default encoding

  lint-and-manual:
    runs-on: ubuntu-latest
    timeout-minutes: 15
    steps:
      - uses: actions/checkout@v5
      - uses: actions/setup-python@v6
        with:
          python-version: "3.11"
      - run: make lint docs
      - uses: actions/upload-artifact@v4
        with:
          name: manual
          path: out/site
