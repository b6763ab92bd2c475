PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
# A test that hangs fails after ten minutes, with the stack of each thread.
PYTEST := $(BIN)/python -m pytest -q -n 2 --dist loadfile --max-worker-restart 0 \
	-o faulthandler_timeout=600 -o faulthandler_exit_on_timeout=true

.PHONY: demo test test-long test-checked test-arm lint bench notebooks

demo: $(VENV)/.has-core
	$(BIN)/python examples/demo.py

test: $(VENV)/.has-test
	$(PYTEST) -m "not long"

test-long: $(VENV)/.has-test
	$(PYTEST) -m long

# Both, with every index checked, on an empty cache.
test-checked: $(VENV)/.has-test
	cache=$$(mktemp -d) && trap 'rm -rf "$$cache"' EXIT && \
	NUMBA_BOUNDSCHECK=1 NUMBA_CACHE_DIR=$$cache $(PYTEST)

# The vector code and each call, on an emulated ARM processor. Not part of CI.
test-arm: $(BIN)/python
	PYTHON=$(BIN)/python .ci/test-arm

lint: $(VENV)/.has-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

bench: $(VENV)/.has-test
	$(BIN)/python -m benchmarks $(SUITES)

# SAVE=--inplace keeps the new outputs.
notebooks: $(VENV)/.has-notebooks
	PATH="$(abspath $(BIN)):$$PATH" jupyter execute --timeout=900 $(SAVE) notebooks/*.ipynb

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.has-core: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

$(VENV)/.has-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[$*]"
	touch $@
