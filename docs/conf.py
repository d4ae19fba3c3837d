"""Sphinx configuration. Every example runs when the manual is built."""

import re

import matplotlib
from IPython.lib.lexers import IPythonConsoleLexer

import lcsurv

matplotlib.use("Agg")
# Or a summary's rule of dashes would be coloured as the start of a traceback.
IPythonConsoleLexer.ipytb_start = re.compile("(?!)")

project = "lcsurv"
release = lcsurv.__version__
copyright = "the lcsurv developers"
extensions = [
    "sphinx.ext.autodoc",
    "numpydoc",
    "IPython.sphinxext.ipython_console_highlighting",
    "IPython.sphinxext.ipython_directive",
]
exclude_patterns = ["_build"]
html_theme_options = {"page_width": "1350px", "body_max_width": "none"}
html_static_path = ["_static"]
autodoc_member_order = "bysource"
autodoc_typehints = "none"
numpydoc_show_class_members = False
ipython_savefig_dir = "_build/figures"
ipython_warning_is_error = True
ipython_execlines = [
    "import matplotlib.pyplot as plt",
    "import pandas as pd",
    "pd.set_option('display.width', 120, 'display.max_columns', 20)",
    "pd.set_option('display.precision', 3)",
]
