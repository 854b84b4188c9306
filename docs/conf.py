"""The manual's site. Build it from the top of the repository:

    sphinx-build -W -c docs . build/manual

The source folder is the whole repository, so that a relative link between a page and a notebook
works alike on the site and in a clone.
"""

import certify

project = "mimo-certify"
release = certify.__version__

extensions = [
    "myst_nb",
    "sphinx.ext.autodoc",
    "sphinx.ext.napoleon",
    "sphinx.ext.viewcode",
    "sphinx_copybutton",
    "sphinx-mathjax-offline",  # the mathematics renders without a network
]

root_doc = "docs/index"
include_patterns = ["docs/*.md", "notebooks/*.ipynb", "notebooks/*.md", "CONTRIBUTING.md"]
exclude_patterns = [".*", "build"]

myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 4
nb_execution_mode = "off"  # the tests execute the notebooks; the site shows their stored outputs

default_role = "code"  # docstrings quote code in single backticks
# Inherited members are shown, except those of these classes.
autodoc_default_options = {"members": True, "inherited-members": "Problem,BaseException,str,tuple"}
autodoc_typehints = "none"  # the docstrings give shapes and units, which say more
autodoc_preserve_defaults = True
napoleon_numpy_docstring = False
napoleon_custom_sections = [("Attributes", "params_style")]  # several names may share a line
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_title = f"{project} {release}"
html_static_path = ["_static"]
html_css_files = ["manual.css"]
html_extra_path = ["_root"]
html_show_copyright = False
html_copy_source = False
copybutton_exclude = ".linenos, .gp, .go"
