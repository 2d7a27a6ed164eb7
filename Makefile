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

# The quick tests: few enough for some minutes, and chosen so that the libraries with a lower bound run.
QUICK_TESTS ?= tests/cli tests/files tests/recordings tests/acoustics tests/decoding tests/devices \
	tests/report/test_rebuild.py tests/study/test_bids.py \
	tests/training/test_references.py::test_trees_as_tensors_predict_as_their_library_does \
	tests/training/test_train.py::test_a_model_at_chance_is_written_and_says_so_whenever_it_is_used \
	tests/evaluation/test_evaluate.py::test_a_dask_cluster_that_loses_a_worker_gives_the_same_results
# These run against the clock, for aiohttp, pylsl and sounddevice.
QUICK_SESSIONS ?= tests/page/test_dashboard.py::test_the_page_shows_the_session_and_controls_it \
	tests/live/test_sessions.py::test_the_microphones_of_an_input_device
OLDEST := .venv-oldest

# The environment is made anew each time, so that every indirect dependency is at its newest.
.PHONY: test-oldest
test-oldest:
	$(PYTHON) -m venv --clear $(OLDEST)
	$(OLDEST)/bin/python tests/oldest.py > $(OLDEST)/requirements.txt
	$(OLDEST)/bin/python -m pip install --quiet --disable-pip-version-check --no-compile \
		--requirement constraints.txt --requirement $(OLDEST)/requirements.txt --editable .
	$(OLDEST)/bin/python -m pytest -q -m "not realtime" $(QUICK_TESTS)
	$(OLDEST)/bin/python -m pytest -q $(QUICK_SESSIONS)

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
