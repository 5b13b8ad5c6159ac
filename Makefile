PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin

# The tests start many processes, and each would compile the source anew.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test test-slow fuzz lint

demo: $(VENV)/installed
	$(BIN)/tallygram demo
	@echo "(First run '. $(BIN)/activate' to have tallygram on your PATH.)"

test: $(VENV)/installed-dev
	$(BIN)/pytest -n 2 -m "not slow and not fuzz"

test-slow: $(VENV)/installed-dev
	$(BIN)/pytest -n 2 -m slow

fuzz: $(VENV)/installed-dev
	NUMBA_BOUNDSCHECK=1 NUMBA_CACHE_DIR=$$(mktemp -d) $(BIN)/pytest -m fuzz

lint: $(VENV)/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and \
		"tallygram needs Python 3.11 or newer. Name one: make PYTHON=python3.12 ...")'
	$(PYTHON) -m venv $(VENV)

$(VENV)/installed: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable .
	touch $@

$(VENV)/installed-dev: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable '.[dev]'
	touch $@ $(VENV)/installed
