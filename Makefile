PYTHON ?= python3
FIGURES ?= docs/figures
BIN := .venv/bin

.PHONY: run test lint figures long-figures gallery bench mutants

run: .venv/has-base
	@$(BIN)/qkdrate run protocols/bb84.yaml

test: .venv/has-dev
	$(BIN)/python -m pytest --numprocesses auto --maxprocesses 4 $(ARGS)

lint: .venv/has-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

figures: .venv/has-base
	PATH="$(CURDIR)/$(BIN):$$PATH" sh docs/figures/draw.sh "$(FIGURES)"

long-figures: .venv/has-base
	PATH="$(CURDIR)/$(BIN):$$PATH" sh docs/figures/plots.sh "$(FIGURES)"
	$(BIN)/python docs/figures/two_arms.py "$(FIGURES)"
	$(BIN)/python docs/figures/finite_decoy.py "$(FIGURES)"
	$(BIN)/python docs/figures/tolerances.py "$(FIGURES)"
	$(BIN)/python docs/figures/finite_qpsk.py "$(FIGURES)"

# ARGS names the figures to redraw, or is --all. Missing ones are always drawn.
gallery: .venv/has-base
	$(BIN)/python docs/figures/gallery.py $(ARGS)

# Whole processes are timed, so compile the source first, as an ordinary install does.
bench: .venv/has-bench
	$(BIN)/python -m compileall -q qkdrate
	$(BIN)/python -m benchmarks $(ARGS)

mutants: .venv/has-mutants
	$(BIN)/python -u -m mutants $(ARGS)

$(BIN)/python:
	$(PYTHON) -m venv .venv

# One marker for each set of dependencies, so that a target installs only what it needs.
.venv/has-base: EXTRA :=
.venv/has-dev: EXTRA := [dev]
.venv/has-bench: EXTRA := [bench]
.venv/has-mutants: EXTRA := [mutants]
.venv/has-base .venv/has-dev .venv/has-bench .venv/has-mutants: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable '.$(EXTRA)'
	@touch $@
