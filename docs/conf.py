"""Sphinx settings."""

import stingray_profiles

project, author, release = "stingray-profiles", "the stingray-profiles developers", stingray_profiles.__version__
extensions = ["sphinx.ext.autodoc", "sphinx.ext.doctest", "numpydoc"]
exclude_patterns = ["_build", "examples"]
default_role = "py:obj"
primary_domain = "py"
autodoc_typehints = "none"
autodoc_member_order = "bysource"
numpydoc_show_class_members = False
html_theme_options = {"page_width": "1100px"}

# pytest runs the docstrings' examples; here only the pages' own run, in a folder that is thrown away.
doctest_test_doctest_blocks = ""
doctest_global_setup = """
import os, tempfile
import matplotlib
matplotlib.use("Agg")
_home, _scratch = os.getcwd(), tempfile.TemporaryDirectory()
os.chdir(_scratch.name)
"""
doctest_global_cleanup = "os.chdir(_home); _scratch.cleanup()"
