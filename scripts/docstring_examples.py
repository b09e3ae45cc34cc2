"""For mkdocs.yml: show the `>>>` examples that end docstrings as code, and not as quotations."""

from typing import Any

import griffe


class FenceExamples(griffe.Extension):
    def on_instance(self, *, obj: griffe.Object, **_: Any) -> None:
        if obj.docstring and ">>>" in obj.docstring.value:
            text, prompt, example = obj.docstring.value.partition(">>>")
            obj.docstring.value = f"{text}```pycon\n{prompt}{example}\n```"
