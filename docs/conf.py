"""Build the site with ``python -m sphinx -W -b html docs OUT``. It needs no network."""

import re
from pathlib import Path
from typing import Any

from sphinx.application import Sphinx
from sphinx.util.nodes import make_refnode

import hwf_sklearn

project, release = "hwf_sklearn", hwf_sklearn.__version__
extensions = [
    "myst_parser",
    "numpydoc",
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "sphinx_gallery.gen_gallery",
]
exclude_patterns = ["examples", "_templates"]
templates_path = ["_templates"]
myst_heading_anchors = 3

autodoc_typehints = "none"  # The docstrings give the types.
numpydoc_show_class_members = False
toc_object_entries_show_parents = "hide"

sphinx_gallery_conf = {
    "examples_dirs": "examples",
    "gallery_dirs": "gallery",
    "within_subsection_order": "FileNameSortKey",
    "thumbnail_size": (480, 240),
    "abort_on_example_error": True,
    "download_all_examples": False,
    "write_computation_times": False,
    "min_reported_time": 0,
}

html_theme = "pydata_sphinx_theme"
html_title = f"{project} {release}"
html_static_path = ["_static"]
html_css_files = ["site.css"]
html_show_copyright = html_show_sourcelink = False
# Only the gallery and the reference have pages below them.
html_sidebars = {page.stem: [] for page in Path(__file__).parent.glob("*.md") if page.stem != "api"}
html_theme_options = {"header_links_before_dropdown": 5, "secondary_sidebar_items": ["page-toc"]}


def link_to_the_site(app: Sphinx, name: str, source: list[str]) -> None:
    """Open with the README, and lead each link to an example's file to its page instead."""
    if name == "index":
        readme = (app.srcdir.parent / "README.md").read_text("utf-8")
        source[0] = readme.replace("](docs/", "](") + source[0][source[0].index("```{toctree}") :]
    source[0] = re.sub(r"\]\(examples/(\w+)\.py\)", r"](gallery/\1.rst)", source[0])
    source[0] = source[0].replace("](examples)", "](gallery/index.rst)")


def is_inherited(app: Sphinx, what: str, name: str, member: Any, *_: Any) -> bool | None:
    """Leave the methods of scikit-learn and SciPy to their own manuals."""
    return None if (getattr(member, "__module__", "") or "").startswith(project) else True


def find_public_name(app: Sphinx, env: Any, node: Any, text: Any) -> Any:
    """Resolve a short name in "See Also" that belongs to another of our modules."""
    for name, entry in env.get_domain("py").objects.items():
        if name.endswith("." + node["reftarget"]):
            return make_refnode(app.builder, node["refdoc"], entry.docname, entry.node_id, text)
    return None


def setup(app: Sphinx) -> None:
    app.connect("source-read", link_to_the_site)
    app.connect("autodoc-skip-member", is_inherited)
    app.connect("missing-reference", find_public_name)
