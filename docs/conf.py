"""Sphinx settings."""

from sphinx.util.docutils import SphinxDirective

import stingray_profiles
from stingray_profiles.io.layouts import described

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


class Layouts(SphinxDirective):
    """The table of known products, from the records that the readers use."""

    def run(self):
        lines = [".. list-table::", "   :header-rows: 1", ""]
        for row in (["Product", "Known by", "Time", "Flux and error", "Bands", "Rows left out"], *described()):
            lines += [f"   {' *'[not place]} - {cell}" for place, cell in enumerate(row)]
        return self.parse_text_to_nodes("\n".join(lines))


def setup(app):
    app.add_directive("layouts", Layouts)
