# Needs only Python 3.11+ and make. Each target first builds .venv from requirements.lock.
# Behind a package mirror, set UV_DEFAULT_INDEX as well as pip's index.
PYTHON ?= python3
BIN := .venv/bin
UV := $(BIN)/uv
INSTALL := $(UV) pip install --quiet --python $(BIN)/python --constraint requirements.lock --editable
# In the order of their names, the slow files come early enough that no worker is left alone with one.
PYTEST_OPTIONS ?= -n auto --maxprocesses 4 --dist loadfile --no-loadscope-reorder

.PHONY: demo install test test-lowest kills lint hooks bench docs lock clean

# Without bytecode every process would spend seconds compiling its imports. `make install` writes all of it.
unexport PYTHONDONTWRITEBYTECODE

demo: .venv/installed
	$(BIN)/spoof-pipeline demo

install: .venv/installed
	-$(BIN)/python -W ignore -m compileall -qq -j 0 .venv/lib spoof_pipeline/ spoof_pipeline/assets/ spoof_pipeline/resources/

test: .venv/installed-test
	$(BIN)/python -m pytest $(PYTEST_OPTIONS)

# The lowest version that pyproject.toml allows of each dependency, in an environment of its own.
test-lowest: | $(UV)
	$(UV) venv --quiet --clear --python $(BIN)/python .venv/lowest
	$(UV) pip install --quiet --python .venv/lowest/bin/python --resolution lowest-direct --editable '.[test,cluster]'
	NUMBA_CACHE_DIR=$(CURDIR)/.venv/lowest/kernels PATH="$$PATH:$(CURDIR)/$(BIN)" .venv/lowest/bin/python -m pytest $(PYTEST_OPTIONS)

kills: .venv/installed-test
	$(BIN)/python tests/kills.py

lint: .venv/installed-test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/lint-imports --no-cache --no-logo
	$(BIN)/deptry spoof_pipeline assets resources
	$(BIN)/mypy

hooks: .venv/installed-test
	$(UV) pip install --quiet --python $(BIN)/python pre-commit
	$(BIN)/pre-commit install

bench: .venv/installed-bench
	$(BIN)/python benchmarks/run.py

docs: .venv/installed
	$(BIN)/python docs/generate.py
	$(BIN)/python tests/list_kernels.py

lock: $(UV)
	$(UV) pip compile --quiet pyproject.toml --all-extras --universal \
		--python-version 3.11 --no-header --no-annotate --output-file requirements.lock

# Removes caches, compiled kernels among them. Homes and .venv stay.
clean:
	rm -rf build dist .hypothesis .mypy_cache .pytest_cache .ruff_cache
	find . -name .venv -prune -o -name __pycache__ -type d -prune -exec rm -rf {} +

$(UV):
	@$(PYTHON) -c 'import sys; sys.exit("Needs Python 3.11 or later: make PYTHON=python3.11" if sys.version_info < (3, 11) else 0)'
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --disable-pip-version-check uv

.venv/installed: pyproject.toml requirements.lock | $(UV)
	$(INSTALL) .
	@touch $@

.venv/installed-test: pyproject.toml requirements.lock | $(UV)
	$(INSTALL) '.[test,cluster]'
	@touch $@

.venv/installed-bench: pyproject.toml requirements.lock | $(UV)
	$(INSTALL) '.[bench,cluster]'
	@touch $@
