"""Settings of the site that `make docs` builds. The build uses no network."""

import re
from pathlib import Path

from docutils import nodes
from latex2mathml.converter import convert
from sphinx_gallery.sorting import ExplicitOrder

import skcomplete

ROOT = Path(__file__).parents[1]

project = "skcomplete"
release = skcomplete.__version__

extensions = [
    "myst_parser",
    "numpydoc",
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "sphinx.ext.viewcode",
    "sphinx_gallery.gen_gallery",
]
templates_path = ["_templates"]
exclude_patterns = ["_templates"]
default_role = "py:obj"  # a link if the name is ours, and else plain code
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
smartquotes = False  # Docstrings quote the values of parameters.
toc_object_entries_show_parents = "hide"

autodoc_typehints = "none"
numpydoc_show_class_members = False  # The class template lists the methods.

# The simplest first.
EXAMPLES = [
    "impute_rating_table.py",
    "quickstart.py",
    "impute_mixed_table.py",
    "grid_search_rank.py",
    "spam_rows.py",
    "recommender_service.py",
    "pooled_regression.py",
    "plot_outage.py",
    "merge_two_studies.py",
    "plot_completion.py",
    "dask_cluster.py",
]
sphinx_gallery_conf = {
    "examples_dirs": "../examples",
    "gallery_dirs": "gallery",
    "filename_pattern": r"\.py$",
    "within_subsection_order": ExplicitOrder(EXAMPLES),
    "download_all_examples": False,
    "write_computation_times": False,
}

html_theme = "pydata_sphinx_theme"
html_title = f"{project} {release}"
html_show_copyright = False
html_show_sourcelink = False
html_math_renderer = "mathml"
html_sidebars = {page: [] for page in ("index", "install", "method", "benchmarks", "changelog")}
html_theme_options = {"header_links_before_dropdown": 8, "navbar_align": "left"}

ROOT_PAGES = {"index": "README.md", "changelog": "CHANGELOG.md"}
# Skips blocks of code, headings and links, to find a public name in the running text.
PUBLIC_NAME = re.compile(
    rf"^```.*?^```|^#[^\n]*|\[[^]\n]*\]\(|`({'|'.join(skcomplete.__all__)})`",
    re.DOTALL | re.MULTILINE,
)


def link_within_the_site(app, docname, source):
    """The Markdown links to files, to work in a clone. Here an example's file is its page.

    Other files outside this folder have no page, so a link to one becomes its text.
    """
    if not (ROOT / "docs" / f"{docname}.md").exists():
        return
    text = source[0]
    if docname in ROOT_PAGES:
        page = (ROOT / ROOT_PAGES[docname]).read_text(encoding="utf-8")
        text = re.sub(r"\]\((?!https?:|#)", "](../", page).replace("](../docs/", "](") + text
    text = text.replace("../CHANGELOG.md", "changelog.md")
    text = text.replace("](../examples)", "](gallery/index.rst)")
    text = re.sub(r"\]\(\.\./examples/(\w+)\.py\)", r"](gallery/\1.rst)", text)
    text = re.sub(r"\[([^]]+)\]\(\.\./[^)]*\)", r"\1", text)
    source[0] = PUBLIC_NAME.sub(lambda m: f"{{py:obj}}`~skcomplete.{m[1]}`" if m[1] else m[0], text)


def defining_module(app, module, name):
    """Public classes give the package as their module, for the sake of pickles."""
    if module == "skcomplete" and isinstance(found := getattr(skcomplete, name, None), type):
        return found.__init__.__module__


def write_mathml(translator, node):
    """Browsers draw MathML by themselves, so the pages load no script for formulas."""
    is_block = isinstance(node, nodes.math_block)
    formula = convert(" ".join(node.astext().split()), display="block" if is_block else "inline")
    translator.body.append(f"<p>{formula}</p>" if is_block else formula)
    raise nodes.SkipNode


def adapt_docstring(app, what, name, obj, options, lines):
    """Drop the paragraphs that point into scikit-learn's site, and escape names like `rank_`.

    Unescaped, they are links in a shape, and numpydoc describes them by their property's docstring.
    """
    paragraphs = "\n".join(lines).split("\n\n")
    if getattr(obj, "__module__", "").startswith("sklearn"):
        paragraphs = [text for text in paragraphs if ":ref:" not in text]
    lines[:] = [
        re.sub(r"(?<=\w)_(?=[,) ])", r"\\_", line) if " : " in line else line
        for line in "\n\n".join(paragraphs).split("\n")
    ]


def setup(app):
    app.connect("autodoc-process-docstring", adapt_docstring, priority=400)  # Before numpydoc.
    app.connect("source-read", link_within_the_site)
    app.connect("viewcode-follow-imported", defining_module)
    app.add_html_math_renderer("mathml", (write_mathml, None), (write_mathml, None))
