"""Sphinx's settings for `make docs`, which turns the Markdown pages into a site."""

import re

from tallygram.version import __version__

project = "tallygram"
release = __version__

root_doc = "README"
include_patterns = ["*.md", "docs/**.md"]
extensions = ["myst_parser"]
myst_heading_anchors = 4  # Headings get the anchors that GitHub gives them, so both take one link.
smartquotes = False  # It would turn the two hyphens of a flag into a dash.
highlight_language = "text"

html_theme = "furo"
html_theme_options = {"light_css_variables": {"code-font-size": "73%"}}  # fits 100 columns
html_show_copyright = False
html_copy_source = False


def add_navigation(_app, page, source):
    """List in the side bar the pages of the README's table, so that they are listed only once."""
    if page == root_doc:
        rows = re.findall(r"(?m)^\| \[(.+?)\]\((\S+)\.md\) \|", source[0])
        entries = "".join(f"{title} <{path}>\n" for title, path in rows)
        source[0] += f"\n```{{toctree}}\n:hidden:\n\n{entries}```\n"


def setup(app):
    app.connect("source-read", add_navigation)
