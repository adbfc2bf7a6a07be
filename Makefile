# Each target sets up .venv first. Choose the interpreter with `make PYTHON=python3.12 ...`.
PYTHON ?= python3
BIN := .venv/bin
STUDIES := $(basename $(notdir $(shell grep -l '^def main' studies/*.py)))

.PHONY: demo test lint studies benchmarks

demo: .venv/with-mne
	$(BIN)/neofem demo

test: .venv/with-dev
	NEOFEM_THREADS=1 OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -n logical --maxprocesses 4 --dist loadfile

lint: .venv/with-dev
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
	$(BIN)/lint-imports

# `make studies OPTIONS=--quick` runs them on coarse meshes.
studies: $(STUDIES:%=study-%)

study-%: .venv/with-benchmarks
	$(BIN)/python -m studies.$* $(OPTIONS)

benchmarks: .venv/with-benchmarks
	$(BIN)/python -m benchmarks

$(BIN)/pip:
	$(PYTHON) -m venv .venv

.PRECIOUS: .venv/with-%
.venv/with-%: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable '.[$*]'
	touch $@
