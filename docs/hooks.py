"""Two steps in building the site."""

import re
from pathlib import Path

import griffe
from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.pages import Page


class ExamplesAsCode(griffe.Extension):
    """Griffe takes only a section headed "Examples" for code, and "Example" for prose."""

    def on_instance(self, *, obj: griffe.Object, **_: object) -> None:
        if obj.docstring:
            obj.docstring.value = obj.docstring.value.replace("\nExample:\n", "\nExamples:\n")


def on_page_markdown(markdown: str, page: Page, config: MkDocsConfig, **_: object) -> str:
    """Give the path in place of a link to a file of the repository that the site does not hold."""
    docs = Path(config.docs_dir).resolve()

    def replaced(link: re.Match[str]) -> str:
        target = (docs / page.file.src_path).parent.joinpath(link["path"]).resolve()
        if target.is_relative_to(docs) or not target.exists():
            return link[0]  # MkDocs checks it
        return f"{link['text']} (`{target.relative_to(docs.parent)}`)"

    return re.sub(r"\[(?P<text>[^\]]+)\]\((?P<path>\.\./[^)#]+)[^)]*\)", replaced, markdown)
