"""A hook for MkDocs: each source file that the manual links to becomes a page of the site."""

import re
from pathlib import Path

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files

LINK = re.compile(r"\]\(\.\./([\w/]+\.py)\)")


def on_files(files: Files, config: MkDocsConfig) -> Files:
    pages = files.documentation_pages()
    for name in {name for page in pages for name in LINK.findall(page.content_string)}:
        if (source := Path(config.docs_dir).parent / name).exists():  # MkDocs reports a link to any other.
            text = f"# `{name}`\n\n`````python\n{source.read_text(encoding='utf-8')}`````\n"
            files.append(File.generated(config, f"source/{name}.md", content=text))
    return files


def on_page_markdown(markdown: str, **context: object) -> str:
    return LINK.sub(r"](source/\1.md)", markdown)
