"""From a PDDL file to text that pymimir reads rightly. Every word stays on its line.

Left to itself, pymimir refuses some ordinary files, crashes on others, and misreads a few without
a word. Each check and repair here is for one of those.
"""

import re
import unicodedata
import warnings
from collections.abc import Iterator
from pathlib import Path

from cope_gym.checks.errors import CopeError, located, quote, unknown
from cope_gym.files.reading import read_text

_SECTIONS = {
    "domain": [":requirements", ":types", ":constants", ":predicates", ":functions", ":action"],
    "problem": [":domain", ":requirements", ":objects", ":init", ":goal", ":metric"],
}
# What a file uses decides, since many declare more or less than that. Costs are numeric fluents.
_REQUIREMENTS = """:strips :typing :negative-preconditions :equality :disjunctive-preconditions
    :existential-preconditions :universal-preconditions :quantified-preconditions
    :conditional-effects :adl :action-costs :fluents :numeric-fluents""".split()  # noqa: SIM905
_COST = r"\s*\(\s*total-cost\s*\)"
_INCREASE = re.compile(rf"\(\s*increase{_COST}")
_UNSUPPORTED = {
    "durative actions (:durative-actions)": r"\(\s*:durative-action\b",
    "derived predicates (:derived-predicates)": r"\(\s*:(derived|axiom)\b",
    "constraints (:constraints)": r"\(\s*:constraints\b",
    "processes and events (:time)": r"\(\s*:(process|event)\b",
    "hierarchies of tasks (:hierarchy)": r"\(\s*:(task|method|htn)\b",
    "preferences (:preferences)": r"\(\s*preference(\s+[\w-]+)?\s*\(",
    "timed initial literals (:timed-initial-literals)": r"\(\s*at\s+[\d.]+\s*\(",
    "probabilistic effects (:probabilistic-effects)": r"\(\s*probabilistic\s+[\d.]",
    "non-deterministic effects (:non-deterministic)": r"\(\s*oneof\s*\(",
    "numeric fluents (:numeric-fluents) other than action costs": (
        rf"\(\s*([<>]|(assign|decrease|scale-up|scale-down|increase(?!{_COST}))\s*\()"
    ),
    "metrics other than (:metric minimize (total-cost))": rf"\(\s*:metric(?!\s+minimize{_COST})",
}


class Source:
    """A file without comments, in lower case, and its sections."""

    def __init__(self, path: Path, kind: str) -> None:
        with warnings.catch_warnings(action="ignore"):  # Only comments can be in a code page.
            text = re.sub(r";.*", "", read_text(path))
        if not text.isascii():
            text = unicodedata.normalize("NFKC", text)
            text = "".join(c for c in text if unicodedata.category(c) != "Cf")
        self.text = re.sub(r"[^\S\n]", " ", text.lower())
        if odd := re.search(r"[^\n -~]", self.text):
            raise self.error(odd.start(), f"PDDL allows {odd[0]!r} only in a comment")
        head = re.match(r"\s*\(\s*define\s*\(\s*(domain|problem)\b", self.text)
        if head is None or head[1] != kind:
            hint = f", but this is a {head[1]}; give the domain first" if head else ""
            raise self.error(len(text) - len(text.lstrip()), f"expected (define ({kind} ...){hint}")
        for name, pattern in _UNSUPPORTED.items():
            self.refuse(name, pattern)
        self.ends = self._brackets()
        self.sections = list(self._sections(head.end(), _SECTIONS[kind]))
        self._edits: list[tuple[int, int, str]] = []
        for start, end in self.spans(":requirements"):
            for word in self.text[start + 1 : end - 1].split()[1:]:
                if word not in _REQUIREMENTS:
                    raise self.error(start, f"the requirement {quote(word)} is not supported")
            self.replace(start, end, "")

    def error(self, at: int, cause: str) -> CopeError:
        line = self.text.count("\n", 0, at) + 1
        return CopeError(f"line {line}: {cause}")

    def spans(self, section: str) -> list[tuple[int, int]]:
        return [(start, self.ends[start]) for name, start in self.sections if name == section]

    def find(self, pattern: str, *sections: str) -> Iterator[re.Match[str]]:
        spans = [span for name in sections for span in self.spans(name)] if sections else [(0,)]
        for span in spans:
            yield from re.compile(pattern).finditer(self.text, *span)

    def refuse(self, feature: str, pattern: str, *sections: str) -> None:
        for found in self.find(pattern, *sections):
            raise self.error(found.start(), f"{feature} are not supported")

    def replace(self, start: int, end: int, new: str) -> None:
        self._edits.append((start, end, new + "\n" * self.text.count("\n", start, end)))

    def repaired(self) -> str:
        parts, done = [], 0
        for start, end, new in sorted(self._edits):
            parts += [self.text[done:start], new]
            done = end
        return "".join([*parts, self.text[done:]])

    def _brackets(self) -> dict[int, int]:
        """Where the bracket at each place ends."""
        ends, opened = {}, list[int]()
        for found in re.finditer(r"\)|\((\s*:)?", self.text):
            if found[0] != ")":
                if found[1] and len(opened) > 1:
                    raise self.error(opened[1], "a ')' is missing in the section that starts here")
                opened.append(found.start())
                continue
            ends[opened.pop()] = found.end()
            if not opened:
                if self.text[found.end() :].strip():
                    raise self.error(found.start(), "this ')' ends (define ...), but more follows")
                return ends
        raise self.error(opened[-1], "a '(' is never closed")

    def _sections(self, at: int, known: list[str]) -> Iterator[tuple[str, int]]:
        for found in re.compile(r"\(\s*(:[^\s()]*)").finditer(self.text, at):
            if found[1] not in known:
                raise self.error(found.start(), str(unknown("section", found[1], known)))
            yield found[1], found.start()


def read_domain(path: Path) -> tuple[str, bool]:
    """The text, and whether actions have costs."""
    with located(path):
        source = Source(path, "domain")
        text, costs = source.text, _INCREASE.search(source.text) is not None
        source.refuse("(either ...) types in an action", r"\(\s*either\b", ":action")
        source.refuse("numeric conditions (:numeric-fluents)", r"\(\s*=[^()]*\(", ":action")
        for found in source.find(r"\(\s*(when|forall)\s*\(", ":action"):
            if _INCREASE.search(text, found.start(), source.ends[found.start()]):
                raise source.error(found.start(), f"costs inside {found[1]} are not supported")
        named = text.index(")") + 1
        source.replace(named, named, "(:requirements :adl :action-costs :numeric-fluents)")
        for found in source.find(r"(?<![\w-])(-\s*)?object(?![\w-])", ":types"):
            if not found[1]:
                source.replace(*found.span(), "")
        names = set()
        for found in source.find(r"\(\s*:action\s+([^\s()]+)(\s*:parameters)?", ":action"):
            start, end = found.start(), source.ends[found.start()]
            if found[1] in names:
                raise source.error(start, f"the action {quote(found[1])} is defined twice")
            names.add(found[1])
            for word in re.compile(r":[^\s()]*").finditer(text, found.end(), end):
                if word[0] not in (known := (":parameters", ":precondition", ":effect")):
                    raise source.error(word.start(), str(unknown("keyword", word[0], known)))
            effect = text[start:end].partition(":effect")[2]
            if not set(re.findall(r"[^\s()]+", effect)) - {"and"}:  # No plan needs it.
                source.replace(start, end, "")
            elif not found[2]:
                source.replace(found.end(), found.end(), " :parameters ()")
        return source.repaired(), costs


def read_task(path: Path, costs: bool) -> str:
    with located(path):
        source = Source(path, "problem")
        for section in (":init", ":goal"):
            if not source.spans(section):
                raise CopeError(f"the task has no {section}")
        source.refuse("numeric conditions (:numeric-fluents)", r"\(\s*=[^()]*\(", ":goal")
        for span in source.spans(":metric"):
            source.replace(*span, "")
        for found in source.find(r"\(\s*not\s*\(", ":init"):  # What is not listed is false anyway.
            source.replace(found.start(), source.ends[found.start()], "")
        values: dict[str, str] = {}
        for found in source.find(r"\(\s*=\s*\(([^()]*)\)\s*([^\s()]*)\s*\)", ":init"):
            if values.setdefault(term := " ".join(found[1].split()), found[2]) != found[2]:
                raise source.error(found.start(), f"({term}) has two values")
            if term == "total-cost":
                source.replace(*found.span(), "")
        if costs:
            end = source.spans(":init")[0][1] - 1
            source.replace(end, end, "(= (total-cost) 0)")
        return source.repaired()
