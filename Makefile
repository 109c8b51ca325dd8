# Each target sets up what it needs in .venv, given Python 3.11 or later.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: serve test lint bench lock

serve: $(VENV)/installed-serve
	$(BIN)/smilecal serve $(ARGS)

# ARGS go to one plain run of pytest: make test ARGS='tests/app/tasks/test_fx.py -k clark'.
# CI=true fuzzes three times as long, and fails where there is no Chromium.
test: $(VENV)/installed-test
ifdef ARGS
	$(BIN)/pytest $(ARGS)
else
	$(BIN)/pytest -m "not alone" --numprocesses 2 --dist worksteal
	$(BIN)/pytest -m alone
endif

lint: $(VENV)/installed-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
	$(BIN)/hadolint Dockerfile

bench: $(VENV)/installed-test
	$(BIN)/python -m benchmarks $(ARGS)

# Rewrite constraints.txt with the newest versions that pyproject.toml allows.
lock:
	rm -rf build/lock && $(PYTHON) -m venv build/lock
	build/lock/bin/pip install --quiet '.[test,lint]'
	build/lock/bin/pip list --format=freeze --exclude smilecal --exclude pip --exclude setuptools > constraints.txt

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "smilecal needs Python 3.11 or later: make PYTHON=...")'
	$(PYTHON) -m venv $(VENV)

$(VENV)/installed-%: pyproject.toml constraints.txt | $(BIN)/pip
	$(BIN)/pip install --quiet --constraint constraints.txt --editable '.$(if $(filter serve,$*),,[$*])'
	touch $@
