PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test lint bench bench-scale validate figures coverage size clean

demo: .venv/installed  ## Analyse a sample study
	$(BIN)/emscli anova sample_data/machines.csv "score = machine|person" --random person

# Many tests start the command afresh, so it is compiled first. Those of one file share fits, so a worker takes them all.
test: .venv/installed-dev  ## Run the tests
	$(BIN)/python -m compileall -q emscli
	$(BIN)/pytest -q -n auto --maxprocesses 4 --dist loadfile

lint: .venv/installed-dev  ## Check style, types and the direction of imports
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# For some workloads or another number of runs: make bench ARGS="small tall --runs 5"
bench: .venv/installed .venv/installed-peers  ## Time the workloads beside their peers
	$(BIN)/python -m compileall -q emscli
	$(BIN)/python benchmarks/speed.py --peer-python .venv/peers/bin/python $(ARGS)

bench-scale: .venv/installed  ## Time the workloads at ten times their size
	$(BIN)/python -m compileall -q emscli
	$(BIN)/python benchmarks/speed.py --scale 10 $(ARGS)

validate: .venv/installed  ## Compare results with R on simulated designs and on formulas
	$(BIN)/python benchmarks/validate.py
	$(BIN)/python benchmarks/convergence.py
	$(BIN)/python benchmarks/formulas.py

figures: .venv/installed-dev  ## Recompute with R the figures that tests/peers expects
	$(BIN)/python tests/peers/recompute.py

coverage: .venv/installed  ## Measure how often the intervals of variance components hold the truth
	$(BIN)/python benchmarks/interval_coverage.py

size: .venv/installed  ## Measure how often each test rejects a true hypothesis
	$(BIN)/python benchmarks/null_size.py

clean:
	rm -rf .venv benchmarks/data

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable .
	touch $@

.venv/installed-dev: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable ".[dev]"
	touch $@ .venv/installed

# The peers are no dependencies, so they get an environment of their own.
.venv/installed-peers: | $(BIN)/python
	$(PYTHON) -m venv .venv/peers
	.venv/peers/bin/python -m pip install --quiet --disable-pip-version-check gpboost lme-python mixedlm-rs pandas polars
	touch $@
