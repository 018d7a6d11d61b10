"""Sphinx settings."""

import logging

from docutils import nodes
from docutils.utils.math.latex2mathml import tex2mathml
from sphinx.util.docutils import SphinxDirective

import stingray_profiles
from stingray_profiles.inputs.instruments import KNOWN_PERIODS
from stingray_profiles.inputs.layouts import described

project, author, release = "stingray-profiles", "the stingray-profiles developers", stingray_profiles.__version__
copyright = author
extensions = [
    "sphinx.ext.autodoc",
    "sphinx.ext.doctest",
    "sphinx.ext.intersphinx",
    "matplotlib.sphinxext.plot_directive",
    "numpydoc",
]
exclude_patterns = ["_build", "examples"]
default_role = "py:obj"
primary_domain = "py"
autodoc_typehints = "none"
autodoc_member_order = "bysource"
numpydoc_show_class_members = False

html_theme, html_title = "furo", f"stingray-profiles {release}"
html_static_path, html_css_files = ["_static"], ["manual.css"]
html_math_renderer = "mathml"

intersphinx_timeout = 5
intersphinx_mapping = {
    "astropy": ("https://docs.astropy.org/en/stable/", None),
    "numpy": ("https://numpy.org/doc/stable/", None),
    "stingray": ("https://docs.stingray.science/en/stable/", None),
}
# Offline, the names are simply not linked.
logging.getLogger("sphinx.sphinx.ext.intersphinx").addFilter(lambda record: "failed to reach" not in str(record.msg))

plot_include_source, plot_html_show_source_link, plot_html_show_formats = True, False, False
plot_formats = [("png", 90)]
plot_rcparams, plot_apply_rcparams = {"figure.figsize": (7, 3.6)}, True

# pytest checks the output of every example. Sphinx's own doctest builder runs only those that draw nothing.
doctest_test_doctest_blocks = ""
doctest_global_setup = """
import os, tempfile
_home, _scratch = os.getcwd(), tempfile.TemporaryDirectory()
os.chdir(_scratch.name)
"""
doctest_global_cleanup = "os.chdir(_home); _scratch.cleanup()"


def list_table(rows):
    lines = [".. list-table::", "   :header-rows: 1", ""]
    return "\n".join(lines + [f"   {' *'[not place]} - {cell}" for row in rows for place, cell in enumerate(row)])


class Layouts(SphinxDirective):
    """The table of known products, from the records that the readers use."""

    def run(self):
        heading = ["Product", "Known by", "Time", "Flux and error", "Bands", "Rows left out"]
        return self.parse_text_to_nodes(list_table([heading, *described()]))


class KnownPeriods(SphinxDirective):
    """The table of the periods of instruments, from the records that the search uses."""

    def run(self):
        rows = [["Instrument", "Cause and period", "Range", "Harmonics", "Largest amplitude", "Source"]]
        for each in KNOWN_PERIODS:
            name = each.instrument.replace("(CHANDRA|AXAF)", "CHANDRA").replace("R?", "R").replace("|", ", ")
            spread, largest = (
                f"±{100 * each.spread:.2g} %" * bool(each.spread),
                f"{100 * each.largest:g} %" * (each.largest < 1),
            )
            name += f" from MJD {each.since}" * (each.since > 0) + f" until MJD {each.until}" * (each.until < 1e5)
            rows.append([name, each.description, spread, each.harmonics, largest, each.source])
        return self.parse_text_to_nodes(list_table(rows))


def as_mathml(translator, node):
    """Write a formula as MathML, which browsers draw themselves, with no script and no network."""
    translator.body.append(tex2mathml(node.astext(), as_block=isinstance(node, nodes.math_block)))
    raise nodes.SkipNode


def setup(app):
    app.add_html_math_renderer("mathml", (as_mathml, None), (as_mathml, None))
    app.add_directive("known-periods", KnownPeriods)
    app.add_directive("layouts", Layouts)
    app.config.plot_working_directory = str(app.doctreedir)  # for the files that examples write
