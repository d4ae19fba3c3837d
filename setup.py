"""Build the Cython kernels. All other metadata is in pyproject.toml.

LCSURV_BUILD=checked adds bounds checks and AddressSanitizer, for .ci/checked.
LCSURV_BUILD=quick leaves out optimisation, for `make demo`.
"""

import multiprocessing
import os
import re
import sys
from importlib.resources import files
from pathlib import Path

from Cython.Build import cythonize
from setuptools import Extension, setup

KERNELS = Path("lcsurv/_ext")
FLAGS = {
    # None of these changes a result: they let loops with a branch or a sum vectorise.
    "release": ["-O3", "-g0", "-fopenmp-simd", "-fno-trapping-math", "-fno-math-errno"],
    "quick": ["-O0", "-g0"],
    "checked": ["-Og", "-g1", "-fsanitize=address", "-DLCSURV_CHECKED"],
}


def check_blas_integers(declarations: str) -> None:
    """The kernels pass C ints by address, which a wider BLAS would misread."""
    kind = re.search(r"\bddot\(\s*(?:const )?(\w+)\s*\*", declarations)
    name = kind[1] if kind else "unknown"
    while alias := re.search(rf"ctypedef ([\w. ]+) {name}\b", declarations):
        name = alias[1]
    if name not in ("int", "int32_t", "npy_int32"):
        sys.exit(
            f"lcsurv needs a SciPy whose Cython BLAS takes 32-bit integers, but this "
            f"one's are {name}. Build with SciPy's standard wheel."
        )


def build(mode: str) -> None:
    if mode not in FLAGS:
        sys.exit(f"LCSURV_BUILD is {mode!r}, but must be one of {', '.join(FLAGS)}.")
    check_blas_integers((files("scipy") / "linalg" / "cython_blas.pxd").read_text())
    checked = mode == "checked"
    extensions = [
        Extension(
            f"lcsurv._ext.{source.stem}",
            [source.as_posix()],
            depends=[header.as_posix() for header in sorted(KERNELS.glob("*.h"))],
            include_dirs=[KERNELS.as_posix()],
            extra_compile_args=[] if sys.platform == "win32" else FLAGS[mode],
            extra_link_args=["-fsanitize=address"] if checked else [],
        )
        for source in sorted(KERNELS.glob("*.pyx"))
    ]
    # Cython's own support code, compiled once instead of into every kernel.
    support = Extension(
        "lcsurv._ext.support",
        ["lcsurv/_ext/support.c"],
        extra_compile_args=extensions[0].extra_compile_args,
        extra_link_args=extensions[0].extra_link_args,
    )
    # Workers that are not forked would have to import this script.
    forks = multiprocessing.get_start_method() == "fork"
    setup(
        ext_modules=cythonize(
            [*extensions, support],
            shared_utility_qualified_name=support.name,
            build_dir=f"build/{mode}/cython",
            nthreads=min(os.cpu_count() or 1, len(extensions)) if forks else 0,
            compiler_directives={
                "language_level": 3,
                "boundscheck": checked,
                "wraparound": False,
                "initializedcheck": checked,
                "cdivision": True,
            },
        ),
        options={
            # Apart, so that one kind of build is never taken for another.
            "build": {"build_base": f"build/{mode}"},
            "build_ext": {"parallel": os.cpu_count()},
        },
    )


if __name__ == "__main__":
    build(os.environ.get("LCSURV_BUILD") or "release")
