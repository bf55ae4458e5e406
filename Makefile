PYTHON ?= python3
VENV ?= .venv
# With `CONSTRAINTS=`, a new environment gets the newest versions that pyproject.toml allows.
CONSTRAINTS ?= -c constraints.txt
BIN := $(VENV)/bin
SOURCE_FOLDERS := $(shell find cli flows tasks storage src/somnoflow -type d ! -name __pycache__)
# Without PYTHONWARNINGS, pip passes on a page from setuptools about editable installs.
PIP_INSTALL := @PYTHONWARNINGS=ignore $(BIN)/python -m pip install --quiet --disable-pip-version-check --no-compile $(CONSTRAINTS)
# Prefect's server starts too slowly without bytecode. pip would compile it on one core only.
COMPILE := @$(BIN)/python -W ignore -m compileall -qq -j 0 -x '/tests/' $(VENV)/lib || true
# A strict editable install is a tree of links, which mypy and import-linter can follow.
EDITABLE := --config-settings editable_mode=strict -e

.PHONY: demo test test-slow coverage docs pages up down lint format hooks wheel constraints check-wheels

demo: $(VENV)/.linked
	$(BIN)/somnoflow demo

test: $(VENV)/.dev $(VENV)/.linked
	$(BIN)/pytest -n 2 --dist loadfile --no-loadscope-reorder -m "not slow" $(ARGS)

test-slow: $(VENV)/.dev $(VENV)/.linked
	$(BIN)/pytest -m slow $(ARGS)

coverage: $(VENV)/.dev $(VENV)/.linked
	$(MAKE) test ARGS="--cov --cov-report=term --cov-report=html $(ARGS)"

# Every warning is an error, such as a link to a page or a heading that is not there.
docs: $(VENV)/.dev $(VENV)/.linked
	$(BIN)/sphinx-build --fail-on-warning --fresh-env --quiet --doctree-dir build/doctrees docs build/docs
	@echo "The manual is in build/docs/index.html."

pages: $(VENV)/.dev $(VENV)/.linked
	for script in docs/make_*.py; do $(BIN)/python $$script || exit 1; done

up down: $(VENV)/.dev $(VENV)/.linked
	@$(BIN)/python infra/local.py $@ $(ARGS)

lint: $(VENV)/.dev $(VENV)/.linked
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/mypy infra
	$(BIN)/lint-imports

format: $(VENV)/.dev
	$(BIN)/ruff format .
	$(BIN)/ruff check --fix .

hooks: $(VENV)/.dev
	$(BIN)/pre-commit install

wheel: $(VENV)/.dev
	$(BIN)/python -m build

constraints: $(VENV)/.installed
	$(BIN)/python -m pip install --quiet uv
	$(BIN)/python infra/write_constraints.py --upgrade

check-wheels: $(VENV)/.installed
	$(BIN)/python -m pip install --quiet uv
	$(BIN)/python infra/check_wheels.py

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and \
		"somnoflow needs Python 3.11 or newer. Name one: make PYTHON=python3.12 ...")'
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --upgrade "pip>=23.1"

$(VENV)/.installed: pyproject.toml constraints.txt | $(BIN)/pip
	@echo "Installing somnoflow into $(VENV); the first time takes a few minutes."
	$(PIP_INSTALL) $(EDITABLE) .
	$(COMPILE)
	@touch $@

$(VENV)/.dev: pyproject.toml constraints.txt | $(BIN)/pip
	@echo "Installing somnoflow and its test tools into $(VENV); the first time takes a few minutes."
	$(PIP_INSTALL) $(EDITABLE) ".[dev,network]"
	$(COMPILE)
	@touch $@ $(VENV)/.installed

# Adding or removing a file changes its folder's date, and the links must then be made again.
$(VENV)/.linked: $(SOURCE_FOLDERS) | $(VENV)/.installed
	$(PIP_INSTALL) --no-deps $(EDITABLE) .
	@touch $@
