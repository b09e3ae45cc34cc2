"""Names with options."""

import random

import pytest

from cope_gym.checks.specs import parse, split_names, written


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("a:path='lr=0.1,seed=3':k=2", {"path": "lr=0.1,seed=3", "k": 2}),
        ('a:file = "x:y=1, z" ,k=2', {"file": "x:y=1, z", "k": 2}),
        ("a:unit='5'", {"unit": "5"}),
        ("a:path=bob's:k=ann's", {"path": "bob's", "k": "ann's"}),
        ("a:path='90s/run:k=2", {"path": "'90s/run", "k": 2}),
        (r"a:path=C:\runs\5", {"path": r"C:\runs\5"}),
    ],
)
def test_a_quoted_value_is_text_and_a_stray_quote_is_a_letter(text, options):
    assert parse(text) == ("a", options)
    assert split_names(f"b, {text},c:k=1,j=2") == ["b", text, "c:k=1,j=2"]


def test_any_path_can_be_written():
    source = random.Random(0)
    for _ in range(500):
        path = "p" + "".join(source.choices("ab=,:'/", k=6))
        (name,) = split_names(f"ppo:path={written(path)}:k=1")
        assert parse(name) == ("ppo", {"path": path, "k": 1})
