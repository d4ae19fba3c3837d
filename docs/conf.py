"""Sphinx configuration. Every example runs when the manual is built."""

import re
from pathlib import Path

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
    "sphinx_copybutton",
    "sphinx-mathjax-offline",
    "IPython.sphinxext.ipython_console_highlighting",
    "IPython.sphinxext.ipython_directive",
]
exclude_patterns = ["_build"]
html_theme = "pydata_sphinx_theme"
html_title = "lcsurv"
html_theme_options = {"navbar_center": [], "secondary_sidebar_items": []}
# The whole manual, on every page.
templates_path = ["_templates"]
html_sidebars = {"**": ["contents"]}
html_show_sourcelink = False
html_css_files = ["custom.css"]
# Copying takes the code, without prompts or output.
copybutton_prompt_text = r">>> |\.\.\. |\$ |In \[\d*\]: | {2,6}\.{3,6}: "
copybutton_prompt_is_regexp = True
html_static_path = ["_static"]
autodoc_member_order = "bysource"
autodoc_typehints = "none"
numpydoc_show_class_members = False
ipython_savefig_dir = "_build/figures"
ipython_warning_is_error = True
ipython_execlines = [
    "import matplotlib.pyplot as plt",
    "import pandas as pd",
    f"DOCS = {str(Path(__file__).parent)!r}",
    "pd.set_option('display.width', 120, 'display.max_columns', 20)",
    "pd.set_option('display.precision', 3)",
]
