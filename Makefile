# PYTHON picks the interpreter, and VENV the folder of its virtual environment.
PYTHON ?= python3
VENV ?= .venv
BIN := $(abspath $(VENV))/bin
export PYO3_PYTHON := $(BIN)/python

SOURCES := Cargo.toml Cargo.lock build.rs $(shell find grammar src -type f)

.PHONY: serve develop format test test-python lint check-3.14 bench soak fuzz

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
	$(BIN)/pytest --numprocesses=logical --dist=worksteal

lint: $(VENV)/installed $(VENV)/group-dev
	cargo fmt --check
	rustfmt --check --edition 2024 fuzz/fuzz_targets/*.rs
	cargo clippy --locked --all-targets -- -D warnings
	$(BIN)/python lint/structure.py
	$(BIN)/ruff format --check
	$(BIN)/ruff check
	$(BIN)/mypy
	$(BIN)/python -m mypy.stubtest pspages._native

# Needs no such Python: pyo3 takes a description in its place.
check-3.14:
	PYO3_CONFIG_FILE=$(abspath lint/python-3.14.cfg) cargo clippy --locked -- -D warnings

# Debian's Python is the optimised build, and the one that mod_python embeds.
bench:
	.ci/install apache2 chromium libapache2-mod-php libapache2-mod-python python3-dev python3-venv wrk
	$(MAKE) PYTHON=/usr/bin/python3 VENV=.venv-bench .venv-bench/installed .venv-bench/group-bench
	for part in render serve scaling reload editor; do .venv-bench/bin/python benches/$$part.py || exit; done

soak: $(VENV)/installed
	.ci/install wrk
	$(BIN)/python benches/soak.py

fuzz: $(BIN)/python
	cargo fuzz --version || cargo install cargo-fuzz
	mkdir -p fuzz/corpus/parser
	cargo fuzz run --sanitizer none parser fuzz/corpus/parser pages tests/fixtures -- \
		-max_total_time=600 -max_len=2048 -timeout=5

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
