PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: install demo test lint docs bench calibrate

# All that lint, docs and test need, in one step. Each of them also installs its own part.
install: | $(BIN)/python
	$(BIN)/python -m pip install -q -e ".[lint,docs,test]"
	touch $(VENV)/.has-core $(VENV)/.has-lint $(VENV)/.has-docs $(VENV)/.has-test

demo: $(VENV)/.has-core
	$(BIN)/python examples/demo.py

test: $(VENV)/.has-test
	OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 $(BIN)/python -m pytest -q -n auto --maxprocesses 8 --dist worksteal

lint: $(VENV)/.has-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

docs: $(VENV)/.has-docs
	rm -rf build/docs build/jupyter_execute docs/generated
	$(BIN)/python -m sphinx -q --fail-on-warning --keep-going docs build/docs

# Speed beside the peers, and beside R's survival where Rscript is installed.
bench: $(VENV)/.has-bench
	$(BIN)/python benchmarks/peers.py
	$(BIN)/python benchmarks/growth.py
	$(BIN)/python benchmarks/defaults.py
	$(BIN)/python benchmarks/fit_speed.py
	$(BIN)/python benchmarks/bootstrap_speed.py
	$(BIN)/python benchmarks/nonparametric.py
	$(BIN)/python benchmarks/relative_costs.py
	$(BIN)/python benchmarks/cox.py speed size
	$(BIN)/python benchmarks/spline_speed.py
	$(BIN)/python benchmarks/prediction.py
	$(BIN)/python benchmarks/planning.py speed

# The simulation studies and the whole of the truth and conformance suites, which take many hours of one core.
calibrate: $(VENV)/.has-test
	$(BIN)/python benchmarks/interval_coverage.py
	$(BIN)/python benchmarks/calibrated_coverage.py
	$(BIN)/python benchmarks/other_coverage.py
	$(BIN)/python benchmarks/read_out_coverage.py
	$(BIN)/python benchmarks/warranty_coverage.py
	$(BIN)/python benchmarks/curve_bounds.py
	$(BIN)/python benchmarks/cox.py coverage ties level alarms
	$(BIN)/python benchmarks/planning.py errors
	$(BIN)/python benchmarks/mixture_search.py
	$(BIN)/python benchmarks/posterior_calibration.py
	$(BIN)/python benchmarks/goodness_power.py
	$(BIN)/python benchmarks/stress.py 2250 -1 100000
	$(BIN)/python benchmarks/stress.py 2750 -1 1100000
	$(BIN)/python benchmarks/false_alarms.py
	$(BIN)/python benchmarks/mutations.py
	CR_TRUTH=long $(BIN)/python -m pytest -q -n auto tests/truth
	CR_CONFORMANCE=full $(BIN)/python -m pytest -q -n auto --dist worksteal tests/conformance

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.has-core: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install -q -e .
	touch $@

$(VENV)/.has-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install -q -e ".[$*]"
	touch $@
