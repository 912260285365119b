PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
OLDEST := build/oldest
DERIVATIONS := appendix general_results figures plateau_and_crossing finite_time_limit corrections
GALLERY := $(abspath $(wildcard derivations/gallery/*.py))

.PHONY: demo test test-long test-oldest lint docs figures notebook derivations check-derivations \
  check-install benchmark

demo: $(VENV)/.base
	$(BIN)/effluct analyze two-state --plot two-state.png

test: $(VENV)/.dev
	OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -q -n auto --dist worksteal

# The property tests on many new machines; see docs/internals/development.md for EXAMPLES and TIME_LIMIT.
test-long: $(VENV)/.dev
	rm -rf build/slow-machines
	HYPOTHESIS_PROFILE=long $(BIN)/pytest -q -n auto --dist worksteal -m hypothesis --durations=0

# The tests in an environment of their own, with each dependency at its lower bound.
test-oldest: $(OLDEST)/.installed
	OPENBLAS_NUM_THREADS=1 $(OLDEST)/bin/pytest -q -n auto --dist worksteal

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

docs: $(VENV)/.docs
	rm -rf build/site
	$(BIN)/sphinx-build -q -W --keep-going -c docs -d build/site/.doctrees . build/site
	@echo "Open build/site/index.html"

figures: $(VENV)/.base
	cd docs/figures && $(abspath $(BIN))/python ../theory/figures.py

notebook: $(VENV)/.dev
	$(BIN)/python -c 'import nbclient, nbformat; path = "docs/start/notebook.ipynb"; \
	  nbformat.write(nbclient.execute(nbformat.read(path, 4), record_timing=False), path)'

derivations: $(VENV)/.base
	for name in $(DERIVATIONS); do $(BIN)/python derivations/$$name.py || exit 1; done
	cd derivations/gallery && for entry in $(GALLERY); do $(abspath $(BIN))/python $$entry || exit 1; done

check-derivations: $(VENV)/.base
	for name in $(DERIVATIONS); do $(BIN)/python derivations/$$name.py --check || exit 1; done
	mkdir -p build/gallery
	cd build/gallery && for entry in $(GALLERY); do $(abspath $(BIN))/python $$entry || exit 1; done

check-install:
	bash .ci/check-wheel $(PYTHON)

benchmark: $(VENV)/.benchmark
	OPENBLAS_NUM_THREADS=1 $(BIN)/python benchmarks/run.py $(ONLY)

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.version_info >= (3, 11) or sys.exit("effluct needs Python 3.11 or later; try: make PYTHON=python3.11")'
	$(PYTHON) -m venv $(VENV) || { rm -f $@; exit 1; }

$(VENV)/.base: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install -q -e .
	touch $@

$(VENV)/.dev $(VENV)/.docs $(VENV)/.benchmark: $(VENV)/.%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install -q -e ".[$*]"
	touch $@ $(VENV)/.base $(if $(filter dev,$*),$(VENV)/.docs)

$(OLDEST)/.installed: pyproject.toml .ci/oldest.py
	$(PYTHON) -m venv --clear $(OLDEST)
	$(PYTHON) .ci/oldest.py > $(OLDEST)/constraints.txt
	$(OLDEST)/bin/python -m pip install -q -c $(OLDEST)/constraints.txt -e ".[test]"
	touch $@
