PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check -c constraints.txt
PYTEST := $(BIN)/python -m pytest -q -rs -n 2

.PHONY: demo serve test test-slow lint openapi constraints

demo: .venv/ready
	$(BIN)/deconfound demo

serve: .venv/ready
	$(BIN)/deconfound serve

# One BLAS thread a worker, or they compete for the cores.
test: .venv/ready-for-development
	OPENBLAS_NUM_THREADS=1 $(PYTEST) -m "not slow"

test-slow: .venv/ready-for-development
	$(PYTEST) -m slow

lint: .venv/ready-for-development
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

openapi: .venv/ready
	$(BIN)/python -c "import json, service.app as a; print(json.dumps(a.create_app().openapi(), indent=1))" > openapi.json

constraints:
	echo "# The tested versions. To renew them, upgrade .venv and run make constraints." > constraints.txt
	$(BIN)/python -m pip list --format=freeze --exclude-editable --exclude pip --exclude setuptools >> constraints.txt

.venv/ready: pyproject.toml constraints.txt
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Deconfound needs Python 3.11 or later: make PYTHON=python3.12")'
	$(PYTHON) -m venv .venv
	$(INSTALL) -e .
	@touch $@

.venv/ready-for-development: .venv/ready client/pyproject.toml
	$(INSTALL) -e ".[dev,postgres]" -e client
	@touch $@
