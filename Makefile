PYTHON ?= python3
BIN := .venv/bin

.PHONY: reports lab test test-install test-all lint bench

reports: .venv/installed
	$(BIN)/workbench reports $(ARGS)

lab: .venv/installed
	$(BIN)/workbench lab $(ARGS)

test: .venv/installed-test
	$(BIN)/pytest -n 2 -m "not slow and not install"

test-install: .venv/installed-test
	$(BIN)/pytest -m "install and not slow"

test-all: .venv/installed-test
	$(BIN)/pytest -n 2

lint: .venv/installed-test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

bench: .venv/installed-bench
	$(BIN)/python -m benchmarks $(ARGS)

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

.venv/installed-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[$*]"
	touch $@
