PYTHON ?= python3
BIN := .venv/bin
PIP := $(BIN)/python -m pip install --quiet --disable-pip-version-check --constraint constraints.txt

.PHONY: demo test lint tables

demo: .venv/installed
	$(BIN)/aadstream demo

# The tests that run against the clock go second, with no heavy test beside them.
test: .venv/installed-dev
	$(BIN)/python -m compileall -q aadstream
	$(BIN)/python -m pytest -q -n 2 -m "not realtime"
	$(BIN)/python -m pytest -q -n 4 -m realtime

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

TABLES ?= real_loop beams controllers
tables: .venv/installed-dev
	$(PIP) --no-deps pyclarity pyyaml
	$(BIN)/python -m docs.measure.tables $(TABLES)

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml | $(BIN)/python
	$(PIP) --editable .
	touch $@

.venv/installed-dev: pyproject.toml constraints.txt | $(BIN)/python
	$(PIP) --requirement constraints.txt
	$(PIP) --editable ".[dev]"
	touch $@

# A live session under faults, and then eight hours as fast as they go. It is no part of `test`.
.PHONY: soak
SOAK ?= --minutes 60 --hours 8
soak: .venv/installed-dev
	$(BIN)/python -m tests.soak $(SOAK)
