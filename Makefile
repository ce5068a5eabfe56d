PYTHON ?= python3
CORES ?= $(shell $(PYTHON) -c "import os; print(len(os.sched_getaffinity(0)) if hasattr(os, 'sched_getaffinity') else os.cpu_count())")
BIN := .venv/bin
READY := .venv/installed

.PHONY: reproduce resume quick reference committed test test-bounds test-lowest lint docs benchmark install lock

reproduce resume: $(READY)
	$(BIN)/spmoe reproduce --cores $(CORES)

quick: $(READY)
	$(BIN)/spmoe reproduce --quick --cores $(CORES) -- all sensitivity theory extensions precise

# Needs R with flexmix. The precise summaries are kept while they fit the run. ARGS=precise makes them anew.
# The audit records the commit, so it is made again even if it is up to date.
reference: committed $(READY)
	$(BIN)/spmoe reproduce --cores $(CORES) -- reference sensitivity theory extensions other_methods $(ARGS) --forcerun audit

committed:
	@git diff --stat --exit-code HEAD -- . ':!results' || { echo "The reference must come from a commit. In a Git checkout, commit or stash these changes first." >&2; exit 1; }

test: $(READY)
	$(BIN)/spmoe compile --cores $(CORES)
	$(BIN)/pytest -q --numprocesses $(CORES) --maxprocesses 8 --dist loadfile --no-loadscope-reorder

# A fit on each compiled path, with every index checked.
test-bounds: $(READY)
	NUMBA_BOUNDSCHECK=1 $(BIN)/pytest -q tests/model/kernels/test_bounds.py

# Needs uv. The tests at the lowest versions that pyproject.toml allows.
test-lowest:
	uv venv --quiet --clear --python $(PYTHON) .venv-lowest
	uv pip install --quiet --python .venv-lowest --resolution lowest-direct --editable .
	uv pip install --quiet --python .venv-lowest polars pytest pytest-xdist tabulate
	$(MAKE) test BIN=.venv-lowest/bin READY=

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/snakefmt --check Snakefile workflow/rules
	$(BIN)/snakemake --lint

# ruff, on the PATH, lays out the signatures of the reference.
docs: $(READY)
	PATH="$(abspath $(BIN)):$$PATH" $(BIN)/python docs/build_site.py

benchmark: $(READY)
	$(BIN)/python -m benchmarks $(ARGS)

install: $(READY)

$(READY): requirements.lock pyproject.toml spmoe/_version.py
	@$(PYTHON) -c "import sys; sys.exit(sys.version_info < (3, 11) and 'spmoe needs Python 3.11 or later. Name one with: make PYTHON=python3.11')"
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --disable-pip-version-check --no-deps -r requirements.lock
	$(BIN)/pip install --quiet --disable-pip-version-check --no-deps --no-build-isolation --editable .
	touch $@

# Needs uv. Pins that pyproject.toml still allows are kept; ARGS=--upgrade renews them.
lock:
	uv pip compile --quiet --universal --python-version 3.11 --extra dev --no-annotate \
		--custom-compile-command "make lock" $(ARGS) pyproject.toml --output-file requirements.lock
