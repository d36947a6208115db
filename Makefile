PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
# The pinned versions are those tested on Python 3.11. Later ones take what fits them.
CONSTRAINTS = $(shell $(PYTHON) -c 'import sys; print("-c constraints.txt" * (sys.version_info < (3, 12)))')

.PHONY: demo compiled test test-system test-slow test-compose lint docs

demo: $(VENV)/.installed
	$(BIN)/lambdaplane run paper

# Tests start the command often, and may not write bytecode. None should wait for numba to compile.
compiled: $(VENV)/.installed-dev
	$(BIN)/python -m compileall -q lambdaplane
	$(BIN)/python -c 'from lambdaplane.controller.consolidate import warm_up; warm_up(); warm_up("any")'
	$(BIN)/python -c 'import lambdaplane; lambdaplane.run("deeprmsa", transport="ideal", settings={"traffic.demands": 200_000})'

test: compiled
	$(BIN)/pytest -n 2 --dist worksteal

test-system: compiled
	$(BIN)/pytest -m system -n 2 --dist worksteal

test-slow: compiled $(VENV)/.installed-training
	$(BIN)/pytest -m slow -n 2 --dist worksteal

test-compose: $(VENV)/.installed-dev
	$(BIN)/pytest -m 'compose and not slow' tests/compose

lint: $(VENV)/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# Writes docs/reference/ from the code, and builds the manual into site/.
docs: $(VENV)/.installed-dev
	$(BIN)/python scripts/reference.py
	$(BIN)/zensical build --clean --strict

$(BIN)/pip:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed: pyproject.toml constraints.txt | $(BIN)/pip
	$(BIN)/pip install --quiet $(CONSTRAINTS) -e .
	touch $@

$(VENV)/.installed-dev: pyproject.toml constraints.txt | $(BIN)/pip
	$(BIN)/pip install --quiet $(CONSTRAINTS) -e '.[dev]'
	touch $@ $(VENV)/.installed

# Only a slow test needs Stable-Baselines3, which brings PyTorch's gigabytes with it.
$(VENV)/.installed-training: $(VENV)/.installed-dev
	$(BIN)/pip install --quiet $(CONSTRAINTS) 'sb3-contrib>=2.6'
	touch $@
