PYTHON ?= python3
BIN := .venv/bin

.PHONY: install demo test pytest pytest-without-data lint stack benchmark reference docs figures

install: .venv/installed

.venv/installed: requirements.txt pyproject.toml
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "nmri needs Python 3.11 or newer; try: make PYTHON=python3.11")'
	@echo "Installing into .venv, which takes a minute or two"
	@$(PYTHON) -m venv .venv
	@# pip works on one core, so two of them take half of the pinned packages each.
	@awk '{ print > (".venv/half-" NR % 2) }' requirements.txt
	@ls .venv/half-? | xargs -n 1 -P 2 $(BIN)/python -m pip install --quiet --disable-pip-version-check --no-deps --no-compile -r
	@$(BIN)/python -m pip install --quiet --disable-pip-version-check --no-deps --no-build-isolation -e .
	@# It would also compile on one. Some packages ship files that are not meant to compile.
	@$(BIN)/python -W ignore -m compileall -qq -j 0 -x "/tests?/" .venv/lib nmri flows tasks || true
	@touch $@

demo: install
	@$(BIN)/nmri demo --store nmri-demo/store --keep-input nmri-demo/input

# Prefect on PostgreSQL, Dask and S3 as plain processes on loopback, until Ctrl-C.
stack: install
	@$(BIN)/python infra/stack.py nmri-stack

test: lint pytest

# The processes already fill the cores, and BLAS's own threads would only spin beside them.
pytest: install
	OPENBLAS_NUM_THREADS=1 $(BIN)/python -m pytest --numprocesses 2 --dist worksteal

# As in a clone without the real data: every test is collected, and those of the stand-ins run.
pytest-without-data: install
	CI= SHARED_DATA=.venv/no-data $(BIN)/python -m pytest --quiet -k "test_clients or test_mp1_command"

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

benchmark: install
	$(BIN)/python benchmarks/measure.py
	$(BIN)/python benchmarks/fetching.py
	$(BIN)/python benchmarks/weather.py
	$(BIN)/python benchmarks/sizes.py
	$(BIN)/python benchmarks/tables.py
	$(BIN)/python benchmarks/orbits.py
	$(BIN)/python benchmarks/heights.py
	$(BIN)/python benchmarks/midnight.py
	$(BIN)/python benchmarks/swe.py
	$(BIN)/python benchmarks/clocks.py
	$(BIN)/python benchmarks/index.py
	$(BIN)/python benchmarks/swaps.py
	$(BIN)/python benchmarks/derive.py
	$(BIN)/python benchmarks/operations.py
	$(BIN)/python benchmarks/against_release.py
	$(BIN)/python benchmarks/reading.py
	$(BIN)/python benchmarks/portal.py
	$(BIN)/python benchmarks/year.py

# The catalog's template and the reference pages, from the declarations and docstrings in the code.
reference: install
	$(BIN)/python -m nmri.reference

# The manual as a site. Every page is read anew, so that no broken link hides in an unchanged one.
docs: install
	$(BIN)/sphinx-build --quiet --fresh-env --fail-on-warning --conf-dir docs --doctree-dir build/doctrees . build/docs
	@echo "Open build/docs/index.html"

figures: demo
	$(BIN)/python docs/figures/stages.py
	$(BIN)/python docs/figures/readme.py
	$(BIN)/python docs/figures/notebooks.py
