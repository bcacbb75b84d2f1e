# `make demo` and `make test` each install first. On Windows, follow docs/install.md.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
INSTALLED := $(VENV)/.installed

.PHONY: demo install test lint kernels lock

demo: $(INSTALLED)
	$(BIN)/zonewise demo

install: $(INSTALLED)

$(INSTALLED): pyproject.toml requirements.lock
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "zonewise needs Python 3.11 or later: make PYTHON=python3.11")'
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --disable-pip-version-check $(PIP_FLAGS) -c requirements.lock -e ".[dev]"
	@$(BIN)/python -m compileall -q relaying data_gen models evaluation serving zonewise
	$(BIN)/python -m zonewise.warm_up
	@touch $@

lint: $(INSTALLED)
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/lint-imports
	$(BIN)/mypy

# Those that have changed since the install.
kernels: $(INSTALLED)
	$(BIN)/python -m zonewise.warm_up

test: lint kernels
	$(BIN)/python -m pytest -q -n auto --maxprocesses 4 --dist loadfile --durations 10

# Pins what is installed. A local tag such as +cpu is dropped, so that any build of that version will do.
lock:
	{ echo '# Tested versions, as constraints for pip: pip install -c requirements.lock . Written by `make lock`.'; \
	  $(BIN)/python -m pip list --format freeze --exclude zonewise --exclude pip --exclude setuptools \
	  | grep -Eiv '^(nvidia|cuda|triton)' | sed 's/+.*//'; } > requirements.lock
