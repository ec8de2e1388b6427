"""mkdocstrings loads this, to read the docstrings' examples and literal blocks as Markdown."""

import re
from typing import Any

import griffe


class AsMarkdown(griffe.Extension):
    def on_instance(self, *, obj: griffe.Object, **details: Any) -> None:
        if obj.docstring:
            text = re.sub(
                r"^>>> .*(\n.+)*", r"```pycon\n\g<0>\n```", obj.docstring.value, flags=re.M
            )
            obj.docstring.value = text.replace("::\n", ":\n")
