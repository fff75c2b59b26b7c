PYTHON ?= python3
BIN := .venv/bin
INSTALLED := .venv/.installed
LOWEST ?= build/lowest
LOWEST_TESTS ?= tests/product/test_command.py tests/product/test_every_library.py tests/product/test_sobol_seeds.py

.PHONY: run test test-slow test-lowest docs site notebooks gallery lint benchmark gpu-check

run: $(INSTALLED)
	$(BIN)/cdcjax $(ARGS)

test: $(INSTALLED)
	$(BIN)/pytest -q -rfEs -n 2 --dist loadfile -m "not slow"

test-slow: $(INSTALLED)
	$(BIN)/pytest -q -rfEs -n 2 --dist worksteal -m slow

# The oldest release of each library that pyproject.toml allows. Some of them have wheels only for Python 3.11.
test-lowest:
	$(PYTHON) -m venv --clear $(LOWEST)
	$(LOWEST)/bin/python -m pip install --quiet --disable-pip-version-check uv
	$(LOWEST)/bin/uv pip install --quiet --python $(LOWEST) --resolution lowest-direct --editable ".[dev]"
	$(LOWEST)/bin/python -m pytest -q -rfEs -m "not slow" $(LOWEST_TESTS)

docs: $(INSTALLED)
	$(BIN)/python docs/generate.py

# Open build/site/index.html. The notebooks' outputs and the gallery's figures are committed, so this runs no study.
site: $(INSTALLED)
	NO_MKDOCS_2_WARNING=1 $(BIN)/mkdocs build

notebooks: $(INSTALLED)
	$(BIN)/python docs/run_notebooks.py $(ARGS)

gallery: $(INSTALLED)
	$(BIN)/python docs/gallery.py $(ARGS)

lint: $(INSTALLED)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

benchmark: $(INSTALLED)
	$(BIN)/python benchmarks/run.py $(ARGS)

# It installs nothing, so run it in the environment that has the cuda or cuda12 extra.
gpu-check:
	PYTHONPATH=.:$$PYTHONPATH $(or $(wildcard $(BIN)/python),$(PYTHON)) benchmarks/gpu.py $(ARGS)

$(INSTALLED): pyproject.toml
	@$(PYTHON) -c 'import sys; (3, 11) <= sys.version_info[:2] <= (3, 13) or sys.exit("cdcjax needs Python 3.11 to 3.13. Name one, as in: make run PYTHON=python3.13")'
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable ".[dev]"
	touch $@
