# Each command makes its own virtual environment, and rebuilds it when needed.
PYTHON ?= python3
BUILD_INPUTS := pyproject.toml setup.py $(wildcard lcsurv/_ext/*.pyx lcsurv/_ext/*.pxd)

.PHONY: demo test lint docs clean

demo: .venv-demo/ready
	@.venv-demo/bin/python examples/demo.py

test: .venv/ready
	.venv/bin/python -m pytest -n auto

lint: .venv/dev-ready
	.venv/bin/ruff check .
	.venv/bin/ruff format --check .
	PATH="$(CURDIR)/.venv/bin:$$PATH" cython-lint lcsurv/_ext/*.pyx lcsurv/_ext/*.pxd
	.venv/bin/mypy

docs: .venv/dev-ready
	.venv/bin/sphinx-build -E -W --keep-going -q docs docs/_build/html

clean:
	rm -rf .venv .venv-demo build dist docs/_build *.egg-info lcsurv/_ext/*.so

.venv-demo/ready: $(BUILD_INPUTS)
	$(PYTHON) -m venv .venv-demo
	.venv-demo/bin/python -m pip install --quiet --no-compile --editable .
	touch $@

.venv/ready: $(BUILD_INPUTS)
	$(PYTHON) -m venv .venv
	.venv/bin/python -m pip install --quiet --no-compile --editable ".[test]"
	touch $@

.venv/dev-ready: .venv/ready requirements-dev.txt
	.venv/bin/python -m pip install --quiet --no-compile --requirement requirements-dev.txt
	touch $@
