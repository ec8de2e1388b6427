"""MkDocs calls these. They lay the site out like the repository, so that links work in both."""

import runpy
from pathlib import Path

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files

ROOT = Path(__file__).parents[2]
SOURCES = ("README.md", "CITATION.cff", "docs/*.md", "docs/**/*.png", "models/**/README.md")
SOURCES += ("notebooks/README.md", "notebooks/*.ipynb")


def on_files(files: Files, config: MkDocsConfig) -> None:
    for pattern in SOURCES:
        for path in sorted(ROOT.glob(pattern)):
            name = path.relative_to(ROOT).as_posix()
            files.append(File(name, str(ROOT), config.site_dir, config.use_directory_urls))
    reference = runpy.run_path(str(ROOT / "docs" / "make_reference.py"))["in_full"]()
    files.src_uris["docs/reference.md"].content_string = reference
