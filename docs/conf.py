"""Sphinx configuration. Every example runs when the manual is built."""

import matplotlib

import lcsurv

matplotlib.use("Agg")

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
html_theme_options = {"page_width": "1200px", "body_max_width": "none"}
autodoc_member_order = "bysource"
autodoc_typehints = "none"
numpydoc_show_class_members = False
ipython_savefig_dir = "_build/figures"
ipython_warning_is_error = True
ipython_execlines = [
    "import matplotlib.pyplot as plt",
    "import pandas as pd",
    "pd.set_option('display.width', 110, 'display.max_columns', 20)",
    "pd.set_option('display.precision', 3)",
]
