"""The manual as a site: `sphinx-build -W docs SITE`."""

from importlib.metadata import version as installed

project = "netsyn"
release = installed("netsyn")

extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
myst_heading_anchors = 3  # so that links to sections work here as they do in a repository's browser
default_role = "code"
smartquotes_action = "D"  # dashes only, since an apostrophe is a transpose

autodoc_default_options = {"members": True, "member-order": "bysource"}
autodoc_typehints = "none"  # they name private aliases, and the docstrings say what is meant
napoleon_use_ivar = True
napoleon_use_rtype = False

html_theme = "furo"
html_title = f"netsyn {release}"
html_static_path = html_css_files = ["site.css"]
html_show_copyright = False
