# Each target builds the environment that it needs. PYTHON must be 3.11 or later.
PYTHON ?= python3
BIN := .venv/bin
# `particles` needs numpy below 2, so it lives in environments of its own: one for the benchmarks, and one for the
# tests that has every dependency at its lower bound.
PEER ?= .venv-particles
OLDEST := .venv-oldest
# ArviZ 1 needs Python 3.12 or later.
NEW_PYTHON ?= python3.13
SIZE := $(if $(QUICK),--quick)

.PHONY: run test test-slow test-docs test-oldest test-arviz lint reproduce benchmark benchmark-nuts benchmark-smc2 docs check-install check-wheels clean

run: .venv/.run
	$(BIN)/smcpop compare j8 aphid-stops aphid-continues

test: .venv/.dev
	$(BIN)/pytest -n auto

# The long Monte Carlo loops, and the tests that start many processes.
test-slow: .venv/.dev
	$(BIN)/pytest -n auto -m slow

# Every code block and command of the manual, and the docstrings' examples.
test-docs: .venv/.dev
	$(BIN)/pytest -n auto -m docs

test-oldest: $(OLDEST)/.dev
	$(OLDEST)/bin/pytest -n auto -m "not docs or particles"

# The bridge against the newest ArviZ. On Python 3.11, `make test` has one from before version 1.
test-arviz: .venv-arviz/.dev
	.venv-arviz/bin/pytest -m "" tests/interop/test_real_arviz.py

lint: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

# make reproduce [NAME=thesis.tables] [QUICK=1]
reproduce: .venv/.dev
	$(BIN)/python -m experiments $(NAME) $(SIZE)

benchmark: $(PEER)/.dev
	$(PEER)/bin/python -m experiments.benchmarks $(NAME) $(SIZE)

.venv-numpyro/.dev: setup.cfg
	$(PYTHON) -m venv .venv-numpyro
	.venv-numpyro/bin/pip install --quiet --editable . numpyro
	touch $@

# NumPyro is a rival, not a dependency, so it has an environment of its own.
benchmark-nuts: .venv-numpyro/.dev
	.venv-numpyro/bin/python -m experiments.benchmarks nuts $(SIZE)

benchmark-smc2: $(PEER)/.dev
	$(PEER)/bin/python -m experiments.benchmarks evidence $(SIZE)

# The site, in build/site. Building it runs the tutorials, and any warning is an error.
docs: .venv/.docs
	$(BIN)/python -m sphinx --quiet --fresh-env --fail-on-warning --conf-dir docs/site --doctree-dir build/doctrees docs build/site

# make check-install [FROM="wheel sdist git"]
check-install: .venv/.dev
	bash .ci/check-install $(FROM)

# make check-wheels [PYTHONS="3.11 3.14"]
check-wheels: .venv/.dev
	$(BIN)/python .ci/check-wheels $(PYTHONS)

.venv/.run: setup.cfg
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --editable .
	touch $@

.venv/.dev: setup.cfg
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --editable '.[dask,experiments,test,dev]'
	touch $@ .venv/.run

.venv/.docs: setup.cfg
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --editable '.[docs]'
	touch $@ .venv/.run

.venv-particles/.dev: setup.cfg
	$(PYTHON) -m venv .venv-particles
	.venv-particles/bin/pip install --quiet --editable '.[particles,dask]'
	touch $@

.venv-arviz/.dev: setup.cfg
	$(NEW_PYTHON) -m venv .venv-arviz
	.venv-arviz/bin/pip install --quiet --no-compile --editable . 'arviz>=1' pytest
	touch $@

$(OLDEST)/.dev: setup.cfg
	$(PYTHON) -m venv $(OLDEST)
	sed -n 's/^    \([a-z0-9-]*\)>=/\1==/p' setup.cfg > $(OLDEST)/bounds.txt
	$(OLDEST)/bin/pip install --quiet --constraint $(OLDEST)/bounds.txt --editable '.[particles,dask,test]'
	touch $@

clean:
	rm -rf .venv .venv-arviz .venv-numpyro .venv-python .venv-particles $(OLDEST) build dist *.egg-info
