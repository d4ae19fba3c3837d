# Each command makes its own virtual environment, and rebuilds it when needed.
PYTHON ?= python3
KERNELS := $(wildcard lcsurv/_ext/*.pyx lcsurv/_ext/*.pxd)
BUILD_INPUTS := pyproject.toml setup.py $(KERNELS) $(wildcard lcsurv/_ext/*.h)
INSTALL := -m pip install --quiet --no-compile
# Prints the list at a table and key of pyproject.toml.
LISTED := $(PYTHON) -c 'import sys, tomllib; print(*tomllib.load(open("pyproject.toml", "rb"))[sys.argv[1]][sys.argv[2]], sep="\n")'

.PHONY: demo test lint docs wheel clean

demo: .venv-demo/ready
	@.venv-demo/bin/python examples/demo.py

test: .venv/ready
	.venv/bin/python -m pytest -n auto

lint: .venv/dev-ready
	.venv/bin/ruff check .
	.venv/bin/ruff format --check .
	PATH="$(CURDIR)/.venv/bin:$$PATH" cython-lint $(KERNELS)
	.venv/bin/mypy
	.venv/bin/lint-imports --no-cache

docs: .venv/dev-ready
	.venv/bin/sphinx-build -E -W --keep-going -q docs docs/_build/html

# Built from the sdist, so that a file missing there is noticed.
wheel: .venv-wheel/ready
	rm -rf build/wheel
	.venv-wheel/bin/python -m build --outdir build/wheel
	PATH="$(CURDIR)/.venv-wheel/bin:$$PATH" auditwheel repair --strip --wheel-dir dist build/wheel/*.whl
	cp build/wheel/*.tar.gz dist

clean:
	rm -rf .venv .venv-demo .venv-wheel build dist docs/_build *.egg-info lcsurv/_ext/*.so

# NumPy and SciPy are installed once, and the rest arrives while the kernels compile.
.venv-demo/ready: $(BUILD_INPUTS) $(shell find lcsurv -name '*.py')
	$(PYTHON) -m venv .venv-demo
	$(LISTED) build-system requires >.venv-demo/build.txt
	$(LISTED) project dependencies >.venv-demo/run.txt
	.venv-demo/bin/python $(INSTALL) --requirement .venv-demo/build.txt
	.venv-demo/bin/python $(INSTALL) --requirement .venv-demo/run.txt & \
	LCSURV_BUILD=quick .venv-demo/bin/python $(INSTALL) --no-build-isolation --no-deps .; \
	built=$$?; wait $$! && exit $$built
	touch $@

.venv-wheel/ready:
	$(PYTHON) -m venv .venv-wheel
	.venv-wheel/bin/python $(INSTALL) build "auditwheel>=6.4" patchelf
	touch $@

.venv/ready: $(BUILD_INPUTS)
	$(PYTHON) -m venv .venv
	.venv/bin/python $(INSTALL) --editable ".[test]"
	touch $@

.venv/dev-ready: .venv/ready requirements-dev.txt
	.venv/bin/python $(INSTALL) --requirement requirements-dev.txt
	touch $@
