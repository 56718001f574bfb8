"""Two steps in building the site."""

import inspect
import re
from pathlib import Path

import griffe
from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.pages import Page


class Docstrings(griffe.Extension):
    """Prepares the docstrings, which Griffe reads from the source."""

    def on_instance(self, *, obj: griffe.Object, **_: object) -> None:
        if obj.docstring is None:
            return
        text = obj.docstring.value
        if obj.is_class and "<shared settings>" in text:  # filled in on import
            text = inspect.getdoc(griffe.dynamic_import(obj.path)) or text
        # Only under the plural heading are examples shown as code.
        obj.docstring.value = text.replace("\nExample:\n", "\nExamples:\n")


def on_page_markdown(markdown: str, page: Page, config: MkDocsConfig, **_: object) -> str:
    """Give the path in place of a link to a file of the repository that the site does not hold."""
    docs = Path(config.docs_dir).resolve()

    def replaced(link: re.Match[str]) -> str:
        target = (docs / page.file.src_path).parent.joinpath(link["path"]).resolve()
        if target.is_relative_to(docs) or not target.exists():
            return link[0]  # MkDocs checks it
        return f"{link['text']} (`{target.relative_to(docs.parent)}`)"

    return re.sub(r"\[(?P<text>[^\]]+)\]\((?P<path>\.\./[^)#]+)[^)]*\)", replaced, markdown)
