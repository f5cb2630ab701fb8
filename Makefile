PYTHON ?= python3
BIN := .venv/bin
PYTEST := $(BIN)/pytest -n auto --dist worksteal
SHAPE := build/installed-shape

.PHONY: run test quick optimiser lint types layers shape firmware reference

run: .venv/.product
	mkdir -p runs
	$(BIN)/dmactl calibrate --bench examples/coupled.yaml --out runs/coupled.npz
	$(BIN)/dmactl run --bench examples/coupled.yaml --calibration runs/coupled.npz --cycles 10

test: optimiser
	$(PYTEST)

quick: optimiser
	$(PYTEST) -m "not slow"

# Compiled before the tests, or each of their processes would do it.
optimiser: .venv/.developer
	$(BIN)/python -c "import dmactl.optimize as o, dmactl.model as m; o.prepare_optimiser(m.Network); o.prepare_optimiser(m.Table)"

lint: types layers
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .

types: shape
	cd $(SHAPE) && ../../$(BIN)/mypy -p dmactl

layers: shape
	cd $(SHAPE) && ../../$(BIN)/lint-imports --no-cache

# mypy and import-linter do not know package-dir, so they read a tree of links shaped like the installed package.
shape: .venv/.developer
	mkdir -p $(SHAPE)/dmactl
	ln -sf $(abspath $(filter-out %/__pycache__,$(wildcard dmactl/*)) calibration drivers firmware_interface sims) $(SHAPE)/dmactl
	ln -sf $(abspath pyproject.toml) $(SHAPE)

reference: .venv/.product
	$(BIN)/python docs/generate.py

firmware:
	$(MAKE) --no-print-directory -C firmware_interface/firmware

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/.product: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet -e .
	touch $@

.venv/.developer: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet -e '.[dev,dask]'
	touch $@ .venv/.product
