PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: demo test lint docs bench calibrate

demo: $(VENV)/.has-core
	$(BIN)/python examples/demo.py

test: $(VENV)/.has-test
	OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 $(BIN)/python -m pytest -q -n auto --maxprocesses 8 --dist worksteal

lint: $(VENV)/.has-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

docs: $(VENV)/.has-docs
	rm -rf build/docs docs/figures
	$(BIN)/python -m sphinx -q --fail-on-warning --keep-going docs build/docs

# Speed beside the peers, and beside R's survreg where Rscript is installed.
bench: $(VENV)/.has-bench
	$(BIN)/python benchmarks/fit_speed.py
	$(BIN)/python benchmarks/bootstrap_speed.py
	$(BIN)/python benchmarks/nonparametric.py

# The simulation studies, which take about two hours of one core.
calibrate: $(VENV)/.has-core
	$(BIN)/python benchmarks/interval_coverage.py
	$(BIN)/python benchmarks/mixture_search.py
	$(BIN)/python benchmarks/posterior_calibration.py
	$(BIN)/python benchmarks/goodness_power.py
	$(BIN)/python benchmarks/stress.py

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.has-core: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install -q -e .
	touch $@

$(VENV)/.has-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install -q -e ".[$*]"
	touch $@
