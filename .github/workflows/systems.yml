# The tests on the three systems. `.ci/run` holds the other checks, which need only Linux.
name: systems

on:
  push:
    branches: [main]
  pull_request:
  workflow_dispatch:

permissions:
  contents: read

concurrency:
  group: ${{ github.workflow }}-${{ github.ref }}
  cancel-in-progress: true

jobs:
  test:
    strategy:
      fail-fast: false
      matrix:
        # Python 3.11 gets an ArviZ before version 1, and 3.13 a later one. The last system is an Intel Mac.
        os: [ubuntu-latest, windows-latest, macos-latest, macos-15-intel]
        python: ["3.11", "3.13"]
    runs-on: ${{ matrix.os }}
    timeout-minutes: 60
    steps:
      - uses: actions/checkout@v7
      - uses: actions/setup-python@v7
        with:
          python-version: ${{ matrix.python }}
          cache: pip
          cache-dependency-path: setup.cfg
      - name: Install without a compiler
        run: python -m pip install --only-binary numba,llvmlite,numpy,scipy,h5py ".[dask,experiments,test]"
      - name: Run the main job
        run: smcpop compare j8 aphid-stops aphid-continues --seed 1 --out "first run"
      # With CI unset, tests that need the reference data, which are not part of the project, skip.
      - name: Test
        shell: bash
        run: CI='' python -m pytest -n auto

  wheels:
    runs-on: ubuntu-latest
    timeout-minutes: 30
    steps:
      - uses: actions/checkout@v7
      - uses: actions/setup-python@v7
        with:
          python-version: "3.11"
      - run: python -m pip install packaging
      - run: python .ci/check-wheels
