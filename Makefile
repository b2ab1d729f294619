PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
INSTALL := $(BIN)/python -m pip install --quiet --constraint constraints.txt

.PHONY: demo test lint bench validate docs

demo: $(VENV)/.installed  ## Run the main job on the sample data
	$(BIN)/volsim run configs/us_indexes.yaml -o out

test: $(VENV)/.installed-dev
	$(BIN)/pytest --numprocesses auto --dist worksteal -q -m "not slow"

lint: $(VENV)/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: $(VENV)/.installed-dev  ## ONLY="fitting memory" chooses benchmarks
	$(BIN)/python -m benchmarks $(ONLY)

validate: $(VENV)/.installed-dev  ## Needs VOLSIM_REFERENCE_DATA; ONLY=convergence chooses checks
	$(if $(ONLY),,$(BIN)/pytest --numprocesses auto --dist worksteal -q -m slow)
	$(BIN)/python -m validation $(ONLY)

docs: $(VENV)/.installed  ## Rewrite the pages that are generated from the code
	$(BIN)/python -m docs.generate

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) --editable .
	touch $@

$(VENV)/.installed-dev: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) --editable '.[dev]'
	touch $@ $(VENV)/.installed
