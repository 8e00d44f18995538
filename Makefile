PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: demo test test-plain test-embedded test-engines test-promises test-filing test-releases test-slow test-pause test-platforms lint docs benchmark java pin

demo: $(VENV)/.product
	$(BIN)/pdspark demo

# The two halves run side by side.
test: $(VENV)/.dev
	@$(MAKE) --no-print-directory -j2 test-plain test-embedded

test-plain: $(VENV)/.dev
	PDSPARK_ENGINE=embedded $(BIN)/pytest -q -m "not engine and not slow and not parity and not promise"

test-embedded: $(VENV)/.dev
	PDSPARK_ENGINE=embedded $(BIN)/pytest -q -m "engine and not slow and not parity and not promise"

# The tests that need an engine again, on the JVM; then both engines' tables side by side.
test-engines: $(VENV)/.dev java
	$(BIN)/pdspark jars > /dev/null
	PDSPARK_ENGINE=jvm $(BIN)/pytest -q -m "engine and not slow and not long and not promise"
	$(BIN)/pytest -q -m "parity and not slow"

# Inputs that must not be filed, a kill after each write of a filing, the upgrades, and the manual's commands.
test-promises: $(VENV)/.dev java
	$(BIN)/pdspark jars > /dev/null
	@$(MAKE) --no-print-directory -j2 test-filing test-releases

test-filing: $(VENV)/.dev
	PDSPARK_ENGINE=embedded $(BIN)/pytest -q -m promise tests/production

test-releases: $(VENV)/.dev
	PDSPARK_ENGINE=embedded $(BIN)/pytest -q -m promise --ignore tests/production

# Real data, clusters, Spark Connect, installs, and the oldest supported versions.
test-slow: $(VENV)/.dev java
	$(BIN)/pdspark jars > /dev/null
	@$(MAKE) --no-print-directory -j2 test-pause test-platforms

# It only sleeps, so the others go on beside it.
test-pause: $(VENV)/.dev
	$(BIN)/pytest -q -m slow -k pause_of_ten_minutes

test-platforms: $(VENV)/.dev
	$(BIN)/pytest -q -m slow -k "not pause_of_ten_minutes"
	PDSPARK_ENGINE=jvm $(BIN)/pytest -q -m "long and not slow and not promise"

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
	$(BIN)/python docs/generate.py --check

docs: $(VENV)/.dev
	$(BIN)/python docs/generate.py

benchmark: $(VENV)/.benchmarks java
	$(BIN)/python -m benchmarks $(ARGS)

java:
	@scripts/install-java.sh

$(BIN)/pip:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.product: pyproject.toml constraints.txt | $(BIN)/pip
	@# `local` would overwrite the files of a full Spark that the tests have installed.
	$(BIN)/pip install -q -c constraints.txt -e ".[$$($(BIN)/pip show -qq pyspark && echo spark,dev || echo local)]"
	@touch $@

$(VENV)/.dev $(VENV)/.benchmarks: $(VENV)/.%: pyproject.toml constraints.txt | $(BIN)/pip
	@# These two share their import names with the full packages.
	@$(BIN)/pip uninstall -qq -y pyspark-client xgboost-cpu
	$(BIN)/pip install -q -c constraints.txt -e ".[spark,$*]"
	@touch $@ $(VENV)/.product

# Rewrites the pins from the environment, after an upgrade has passed the tests.
pin:
	$(BIN)/pip freeze --exclude-editable | sed -E 's/^pyspark(==.*)/&\npyspark-client\1/; s/^xgboost(==.*)/&\nxgboost-cpu\1/' > constraints.txt
