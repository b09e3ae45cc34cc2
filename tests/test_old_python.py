"""Regular expressions must mean the same on every Python that the package supports.

Before 3.11.5, a possessive repeat of a group can end in the wrong place (CPython's gh-100061).
Debian 12 has such a Python, and this test compares it with the Python that runs the tests.
"""

import importlib
import json
import os
import random
import re
import shutil
import subprocess
import sys

import pytest

from helpers import ROOT

REPEATED_GROUP = re.compile(r"(?<!\\)\)[*+?]\+")
MATCH_ALL = """
import json, re, sys
for pattern, flags, texts in json.load(sys.stdin):
    print([[match.span() for match in re.finditer(pattern, text, flags)] for text in texts])
"""


def output_of(python, code, given=""):
    command = [python, "-I", "-S", "-c", code]
    return subprocess.run(command, input=given, capture_output=True, text=True, check=True).stdout


def possessive_patterns():
    for folder in ROOT / "cope_gym", ROOT / "agents" / "cope_agents":
        for file in sorted(folder.rglob("*.py")):
            if REPEATED_GROUP.search(file.read_text(encoding="utf-8")):
                name = ".".join(file.relative_to(folder.parent).with_suffix("").parts)
                for value in vars(importlib.import_module(name)).values():
                    if isinstance(value, re.Pattern) and REPEATED_GROUP.search(str(value.pattern)):
                        yield value


def test_possessive_repeats_match_the_same_before_python_3_11_5():
    old = shutil.which("python3.11", path=os.defpath)
    if not old or "False" in output_of(old, "import sys; print(sys.version_info < (3, 11, 5))"):
        pytest.skip("the system has no Python 3.11 from before 3.11.5")
    source, cases = random.Random(0), []
    for found in possessive_patterns():
        # A text of only a few of the pattern's own characters is likely to match part of it.
        characters = sorted({*found.pattern, " ", "\n"})
        texts = ["".join(source.choices(source.sample(characters, 3), k=12)) for _ in range(5000)]
        cases.append((found.pattern, found.flags, texts))
    assert cases
    results = (output_of(each, MATCH_ALL, json.dumps(cases)) for each in (old, sys.executable))
    pairs = zip(cases, *map(str.splitlines, results), strict=True)
    assert [case[0] for case, before, after in pairs if before != after] == []
