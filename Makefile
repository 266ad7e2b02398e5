ifeq ($(OS),Windows_NT)
PYTHON ?= python
BIN := .venv/Scripts
else
PYTHON ?= python3
BIN := .venv/bin
endif

.PHONY: demo test lint bench baseline

.venv/pyvenv.cfg:
	$(PYTHON) -m venv .venv

# Each stamp records that one set of extras is installed in .venv.
.venv/.core: pyproject.toml | .venv/pyvenv.cfg
	$(BIN)/python -m pip install --quiet -e .
	@touch $@

.venv/.with-%: pyproject.toml | .venv/pyvenv.cfg
	$(BIN)/python -m pip install --quiet -e ".[$*]"
	@touch $@

demo: .venv/.core
	@echo "The cheapest design for a grid of four machines, and its cautions:"
	$(BIN)/delay-codesign run examples/grid.toml --method direct --method constant-delay
	@echo "The robust design, and what it costs:"
	$(BIN)/delay-codesign run examples/grid.toml --robust --out out/demo

# The tests already take every core, so BLAS threads would only compete with them. They also start
# the command many times, which is slow where Python is told not to keep its bytecode.
test: export OPENBLAS_NUM_THREADS = 1
test: .venv/.with-test
	$(BIN)/python -m compileall -q codesign simulate validate
	$(BIN)/python -m pytest --numprocesses auto

lint: .venv/.with-test .venv/.with-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

baseline: .venv/.core
	$(BIN)/delay-codesign check reports/baseline.json

bench: .venv/.with-bench
	$(BIN)/python -m benchmarks.peers
	$(BIN)/python -m benchmarks.growth
	$(BIN)/python -m benchmarks.networks
	$(BIN)/python -m benchmarks.robustness
	$(BIN)/python -m benchmarks.packet_speed
	$(BIN)/python -m benchmarks.robust_design
	$(BIN)/python -m benchmarks.sweeps
	$(BIN)/python -m benchmarks.responses
	$(BIN)/python -m benchmarks.nonlinear_grid
