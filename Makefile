# PYTHON picks the interpreter, and VENV the folder of its virtual environment.
PYTHON ?= python3
VENV ?= .venv
BIN := $(abspath $(VENV))/bin
export PYO3_PYTHON := $(BIN)/python

SOURCES := Cargo.toml Cargo.lock build.rs $(shell find grammar src -type f)
PYTEST := $(BIN)/pytest --numprocesses=logical --dist=worksteal
IS_LINUX := $(filter Linux,$(shell uname))
WHEEL_VERSIONS ?= 3.11 3.12 3.13 3.14 3.15
WHEEL_PYTHONS = $(foreach version,$(WHEEL_VERSIONS),$(or $(shell .ci/python $(version)),$(error no Python $(version))))
# Wheels for Linux link against glibc 2.17, by way of zig. Each of these flags changes the names
# of functions, so a profile fits only a build that has the same ones.
BUILD_WHEEL = PATH="$(BIN):$$PATH" maturin build --profile wheel --target $(shell rustc --print host-tuple) \
	$(if $(IS_LINUX),--zig --compatibility manylinux2014)
TRAINING := $(abspath target/training)
PROFILE := $(TRAINING)/pspages.profdata
WITH_PROFILE := RUSTFLAGS="$(RUSTFLAGS) -Cprofile-use=$(PROFILE)"
WHEEL_TARGET := $(abspath target/wheels)

.PHONY: serve develop format test test-python test-interpreter lint wheels bench bench-builds soak fuzz

serve: $(VENV)/installed
	$(BIN)/psp serve pages --dev $(FLAGS)

# Without optimisation, so the next `make test` or `make serve` builds again.
develop: $(VENV)/group-dev
	rm -f $(VENV)/installed
	VIRTUAL_ENV=$(abspath $(VENV)) $(BIN)/maturin develop --quiet

format: $(VENV)/group-dev
	cargo fmt
	rustfmt --edition 2024 fuzz/fuzz_targets/*.rs
	$(BIN)/ruff check --quiet --select I --fix
	$(BIN)/ruff format --quiet

test: test-python
	cargo test --locked

test-python: $(VENV)/installed $(VENV)/group-dev
	$(PYTEST)

# The tests whose results depend on the version of Python.
test-interpreter: develop
	$(PYTEST) tests/language tests/runtime tests/commands/test_build.py tests/commands/test_check.py \
		tests/migrate/test_migrate_python.py tests/project/test_docs.py \
		tests/server/test_debugging.py tests/server/test_process_edges.py

lint: $(VENV)/installed $(VENV)/group-dev
	cargo fmt --check
	rustfmt --check --edition 2024 fuzz/fuzz_targets/*.rs
	cargo clippy --locked --all-targets -- -D warnings
	$(BIN)/python lint/structure.py
	$(BIN)/check-jsonschema --builtin-schema vendor.github-workflows .github/workflows/*.yml
	$(BIN)/ruff format --check
	$(BIN)/ruff check
	$(BIN)/mypy
	$(BIN)/psp check --types --deny-warnings pages
	$(BIN)/python -m mypy.stubtest pspages._native

wheels: $(VENV)/group-wheels $(PROFILE)
	rm -rf dist $(WHEEL_TARGET)
	$(WITH_PROFILE) $(BUILD_WHEEL) --target-dir $(WHEEL_TARGET) --sdist --out dist --interpreter $(WHEEL_PYTHONS)
	.ci/check-profile $(PROFILE) $(WHEEL_TARGET)
	$(BIN)/twine check --strict dist/*
	$(if $(IS_LINUX),for wheel in dist/*.whl; do $(BIN)/auditwheel show $$wheel || exit; done)
	$(BIN)/python .ci/try_wheels.py dist $(WHEEL_PYTHONS)

# Debian's Python is the optimised build, and the one that mod_python embeds.
bench:
	.ci/install apache2 chromium libapache2-mod-php libapache2-mod-python nginx-light python3-dev \
		python3-venv wrk
	$(MAKE) PYTHON=/usr/bin/python3 VENV=.venv-bench bench-builds
	for part in render serve scaling reload editor; do .venv-bench/bin/python benches/$$part.py || exit; done

# Installs a build like the wheels', and beside it the one that `pip install .` makes.
bench-builds: $(VENV)/group-bench $(PROFILE)
	rm -rf target/bench $(WHEEL_TARGET)
	$(WITH_PROFILE) $(BUILD_WHEEL) --target-dir $(WHEEL_TARGET) --interpreter $(BIN)/python --out target/bench
	.ci/check-profile $(PROFILE) $(WHEEL_TARGET)
	$(BIN)/pip install --quiet --force-reinstall target/bench/*.whl
	PATH="$(BIN):$$PATH" $(BIN)/pip install --quiet --no-build-isolation --target target/bench/no-profile .

soak: $(VENV)/installed
	.ci/install wrk
	$(BIN)/python benches/soak.py

fuzz: $(BIN)/python
	cargo fuzz --version || cargo install cargo-fuzz
	mkdir -p fuzz/corpus/parser
	cargo fuzz run --sanitizer none parser fuzz/corpus/parser pages tests/fixtures -- \
		-max_total_time=600 -max_len=2048 -timeout=5

# One profile, made with this Python, is for every wheel. zig cannot link the counters.
$(PROFILE): $(SOURCES) $(shell find benches/training -type f ! -name '*.pyc') | $(VENV)/group-training
	.ci/profdata --version >/dev/null
	rm -rf $(TRAINING)/wheel $(TRAINING)/installed $(TRAINING)/counts
	RUSTFLAGS="$(RUSTFLAGS) -Cprofile-generate=$(TRAINING)/counts -Clinker=cc" $(BUILD_WHEEL) --auditwheel skip \
		--interpreter $(BIN)/python --target-dir $(TRAINING)/build --out $(TRAINING)/wheel
	$(BIN)/pip install --quiet --target $(TRAINING)/installed $(TRAINING)/wheel/*.whl
	PYTHONPATH=$(TRAINING)/installed $(BIN)/python benches/training/train.py
	.ci/profdata merge --output=$@ $(TRAINING)/counts

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)
	$(BIN)/pip install --quiet --upgrade pip

$(VENV)/group-%: pyproject.toml | $(BIN)/python
	$(BIN)/pip install --quiet --group $*
	touch $@

$(VENV)/installed: pyproject.toml $(SOURCES) | $(BIN)/python
	@echo "Building pspages; the first time takes a few minutes."
	$(BIN)/pip install --quiet maturin
	PATH="$(BIN):$$PATH" $(BIN)/pip install --quiet --no-build-isolation --editable .
	touch $@
