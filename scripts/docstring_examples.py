"""An extension for mkdocs.yml that shows a docstring's `>>>` example as code, not a quotation."""

from typing import Any

import griffe


class FenceExamples(griffe.Extension):
    def on_instance(self, *, obj: griffe.Object, **_: Any) -> None:
        if obj.docstring and ">>>" in obj.docstring.value:
            text, prompt, example = obj.docstring.value.partition(">>>")
            obj.docstring.value = f"{text}```pycon\n{prompt}{example}\n```"
