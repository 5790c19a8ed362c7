PYTHON ?= python3
BIN := .venv/bin

# uv compiles no bytecode, and the tests start hundreds of processes that import the same packages.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test quick lint kernels picture bench lock pin browser

demo: .venv/installed-base
	$(BIN)/gmxb demo

# Three processes keep two cores busy, as the tests of servers spend much of their time waiting.
# With the cores full, OpenBLAS's own threads would only spin.
test: export GOTO_NUM_THREADS := 1
test:
	$(MAKE) --jobs 3 lint kernels browser
	$(BIN)/pytest --numprocesses 3 --dist loadfile --no-loadscope-reorder --durations 8

quick:
	$(MAKE) --jobs 2 lint kernels
	$(BIN)/pytest --numprocesses 2 --dist worksteal --hypothesis-profile quick \
		-m "not (server or browser or fresh or long)"

lint: .venv/installed-dev
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
	$(BIN)/lint-imports

kernels: .venv/installed-dev
	$(BIN)/gmxb compile-kernels

picture: .venv/installed-dev demo browser
	$(BIN)/python -m docs.take_picture gmxb-demo/report.html

bench: .venv/installed-bench
	$(BIN)/python -m benchmarks

# Add UPGRADE=--upgrade to move versions that already satisfy pyproject.toml.
lock: $(BIN)/uv
	$(BIN)/uv pip compile pyproject.toml --all-extras --universal --python-version 3.11 --quiet \
		--no-header --no-annotate --output-file requirements.lock $(UPGRADE)

# Add a release to the tests that hold later ones to it: make pin RELEASE=commit
pin: .venv/installed-dev
	$(BIN)/python -m tests.releases.pin $(RELEASE)

# The browser tests skip without it, and say so.
browser:
	@command -v chromium >/dev/null || { apt-get update -qq && apt-get install -y -qq chromium; } >/dev/null 2>&1 \
		|| echo "chromium is missing and could not be installed; the browser tests will be skipped"

$(BIN)/uv:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Python 3.11 or later is needed: make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --constraint requirements.lock uv

# uv takes seconds where pip takes minutes, but only pip reads a mirror from pip.conf.
FROM_LOCK = install --quiet --constraint requirements.lock --editable '.$(EXTRAS)'
.venv/installed-dev: EXTRAS := [dev,s3]
.venv/installed-bench: EXTRAS := [bench]
.venv/installed-%: pyproject.toml requirements.lock | $(BIN)/uv
	$(BIN)/uv pip $(FROM_LOCK) --python .venv || $(BIN)/pip $(FROM_LOCK)
	@touch $@
