PYTHON ?= python3
VENV ?= .venv
CONSTRAINTS ?= constraints.txt
BIN := $(VENV)/bin
PYTEST := $(BIN)/pytest --numprocesses auto --dist worksteal -q
INSTALL := $(BIN)/python -m pip install --quiet --constraint $(CONSTRAINTS)

# Each test process takes a core, so BLAS threads would only fight over them.
test test-all validate: export OPENBLAS_NUM_THREADS = 1

.PHONY: demo test test-all lint bench validate docs dist test-oldest test-installs

demo: $(VENV)/.installed  ## Run the main job on the sample data
	$(BIN)/volsim run configs/us_indexes.yaml -o out

test: $(VENV)/.installed-dev  ## The quick tier, which touches every model and command
	$(PYTEST) -m "not slow and not thorough"

test-all: test  ## Every test that needs no long reproduction
	$(PYTEST) -m "thorough and not slow"

lint: $(VENV)/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: $(VENV)/.installed-dev  ## ONLY="fitting memory" chooses benchmarks
	$(BIN)/python -m benchmarks $(ONLY)
	$(if $(ONLY),,$(BIN)/python -m benchmarks.catalogue)

validate: $(VENV)/.installed-dev  ## Needs VOLSIM_REFERENCE_DATA; ONLY=convergence chooses checks
	$(if $(ONLY),,$(PYTEST) -m slow)
	$(BIN)/python -m validation $(ONLY)

docs: $(VENV)/.installed  ## Rewrite the pages that are generated from the code
	$(BIN)/python -m docs.generate

dist: $(VENV)/.installed-dev
	rm -rf dist && $(BIN)/python -m build --no-isolation

test-oldest:  ## The tests, against the lower bounds of the dependencies
	$(MAKE) test-all VENV=.venv-oldest CONSTRAINTS=constraints-oldest.txt

test-installs: dist  ## Install each way afresh, and run the example outside the checkout
	set -e; for source in $(CURDIR)/dist/* git+file://$(CURDIR); do \
	  folder=$$(mktemp -d); cd $$folder; $(PYTHON) -m venv venv; \
	  venv/bin/pip install --quiet --constraint $(CURDIR)/constraints.txt $$source; \
	  venv/bin/volsim init --example; venv/bin/volsim run > /dev/null; \
	  echo "$$source works"; cd /; rm -rf $$folder; \
	done

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed: pyproject.toml $(CONSTRAINTS) | $(BIN)/python
	$(INSTALL) --editable .
	touch $@

$(VENV)/.installed-dev: pyproject.toml $(CONSTRAINTS) | $(BIN)/python
	$(INSTALL) --editable '.[dev]'
	touch $@ $(VENV)/.installed
