# Needs only Python 3.11 or later, make and git. Everything else goes into .venv.
PYTHON ?= python3
BIN := .venv/bin
LOCK := requirements.lock
PIP := $(BIN)/python -m pip install --quiet --disable-pip-version-check
# uv is many times quicker. pip takes over where only its own settings reach a package index.
# Bytecode is written now, for where Python may not write it later: it halves each start-up.
install = ($(BIN)/uv pip install --quiet --compile-bytecode --python $(BIN)/python $(1) \
	|| $(PIP) $(1)) && $(BIN)/python -m compileall -q stream
EXTRAS = $(shell $(BIN)/python -c "import tomllib; \
	print(*tomllib.load(open('pyproject.toml', 'rb'))['project']['optional-dependencies'], sep=',')")

.PHONY: help demo test quick slow debezium lint format chaos bench lock
.NOTPARALLEL:

help: ## list these targets
	@awk -F ':.*## ' '/^[a-z]+:.*## / { printf "make %-8s %s\n", $$1, $$2 }' Makefile

demo: .venv/has-local ## score a simulated marketplace under attack, on real Kafka and Redis
	@$(BIN)/python scripts/demo.py

test: lint ## run every check and test; ARGS go to pytest
	$(BIN)/pytest --numprocesses 2 --dist loadfile $(ARGS)

quick: .venv/has-all ## run some tests with no lint, such as ARGS=tests/scores after editing a formula
	$(BIN)/pytest -x $(ARGS)

slow: .venv/has-all ## run the tests that take too long for `make test`
	$(BIN)/pytest --numprocesses 2 --dist loadfile -m slow $(ARGS)

debezium: .venv/has-all ## run the bridge behind real Debezium, on PostgreSQL and MariaDB
	$(BIN)/pytest -m slow tests/bridge/test_debezium.py $(ARGS)

lint: .venv/has-all ## check style, types and import rules
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
	$(BIN)/lint-imports

format: .venv/has-all ## rewrite the code in the project's style
	$(BIN)/ruff check --fix-only
	$(BIN)/ruff format

chaos: .venv/has-all ## run the long fault tests
	$(BIN)/python -m tests.chaos $(ARGS)
	BRIDGE_SEEDS=500 $(BIN)/pytest -q $(addprefix tests/bridge/test_,tables.py summaries.py moderation.py fuzz.py)
	$(BIN)/python -m tests.bridge.kills

bench: .venv/has-all ## run the benchmarks
	$(BIN)/python -m bench $(ARGS)

lock: | $(BIN)/uv ## pin the dependencies after a change to pyproject.toml; ARGS=--upgrade renews all
	$(BIN)/uv pip compile --quiet --universal --python-version 3.11 --all-extras \
		--no-header --no-annotate --output-file $(LOCK) $(ARGS) pyproject.toml

$(BIN)/uv:
	@$(PYTHON) -c "import sys; sys.version_info >= (3, 11) or \
		sys.exit('repstream needs Python 3.11 or later: try make PYTHON=python3.11')"
	$(PYTHON) -m venv .venv
	$(PIP) --constraint $(LOCK) uv

.venv/has-local: pyproject.toml $(LOCK) | $(BIN)/uv
	@echo 'installing into .venv'
	@$(call install,--constraint $(LOCK) --editable '.[local]')
	@touch $@

.venv/has-all: pyproject.toml $(LOCK) | $(BIN)/uv
	@echo 'installing into .venv'
	@$(call install,--constraint $(LOCK) --editable '.[$(EXTRAS)]')
	@touch $@ .venv/has-local
