import dataclasses
import json
import random

import jsonschema
import pytest

import cope_gym
from cope_agents import evaluate, solve
from cope_gym import Action, CopeError, Instance, Process
from cope_gym.files.atomic import try_output
from cope_gym.formats.json_format import SCHEMA_PATH
from helpers import DATA, random_instance, scaled

JSON = json.dumps(json.loads((DATA / "airport.json").read_text()), indent=1)
TEXT = """base-level actions:\t[(3, 1000000), (2, 9)]

real termination times 0:\t[16, 4]
real deadlines 0:\t[58, 7]
p0:
m:\t[(0.25, 16), (0, 20), (7.5e-1, 61)]
d:\t[(0.4, 58), (0.6, 60)]
H:\t[1, 0]
p1:
m:\t[1 : 4]
d:\t[0.5 : 7, 0.5 : -1]
H:\t[]
"""


@pytest.fixture
def load(tmp_path):
    def write_and_load(content, name="trip.json"):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return cope_gym.load(tmp_path / name)

    return write_and_load


def test_the_authors_format(load):
    first = Process({16: 0.25, 61: 0.75}, {58: 0.4, 60: 0.6}, ["b1", "b0"])
    processes = [first, Process(4, {7: 0.5, -1: 0.5})]
    actions = {"b0": Action(3), "b1": Action(2, deadline=9)}
    draws = [cope_gym.Draw((16, 4), (58, 7))]
    assert load(TEXT, "trip.txt") == Instance(processes, actions, "trip", draws)


def test_saved_files_load_equal_and_fit_the_schema(tmp_path, load):
    schema = json.loads(SCHEMA_PATH.read_text())
    for index, instance in enumerate([*map(random_instance, range(30)), load(TEXT, "a.txt")]):
        instance.save(tmp_path / f"{index}.json")
        assert cope_gym.load(tmp_path / f"{index}.json") == instance
        jsonschema.validate(json.loads((tmp_path / f"{index}.json").read_text()), schema)


def test_saving_overwrites_only_when_asked(tmp_path, airport):
    airport.save(tmp_path / "a.json")
    with pytest.raises(CopeError, match="already exists"):
        random_instance(0).save(tmp_path / "a.json")
    assert cope_gym.load(tmp_path / "a.json") == airport
    random_instance(0).save(tmp_path / "a.json", overwrite=True)
    assert [file.name for file in tmp_path.iterdir()] == ["a.json"]


def test_instances_are_immutable(airport):
    with pytest.raises(dataclasses.FrozenInstanceError):
        airport.name = "other"
    with pytest.raises(TypeError):
        airport.processes[0].deadline[30] = 1.0


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "utf-16-le", "utf-32"])
@pytest.mark.parametrize("line_end", ["\r\n", "\r", " \n\n"])
@pytest.mark.parametrize(("text", "name"), [(JSON, "trip.JSON"), (TEXT, "trip.TXT")])
def test_however_it_was_saved(load, text, name, line_end, encoding):
    assert load(("\n" + text).replace("\n", line_end).encode(encoding), name) == load(text, name)


@pytest.mark.filterwarnings("ignore:.*not UTF-8")
@pytest.mark.parametrize(
    ("name", "encoding"),
    [
        ("café à côté", "cp1252"),
        ("поездка на поезде", "cp1251"),
        ("電車に乗る", "cp932"),
        ("רכבת", "utf-8"),
    ],
)
def test_names_in_other_alphabets(load, name, encoding):
    text = JSON.replace("ride train", name)
    assert load(text.encode(encoding)).processes[0].prefix == (name,)


RELAXED = '// A "trip [\n' + JSON.replace("0.2\n", "0.2, # }\n").replace("22,", '22, /* "a\n*b */')


@pytest.mark.parametrize("name", ["trip.json", "trip.txt"])
@pytest.mark.parametrize("text", [RELAXED, f"\n```json\n{JSON}\n```\n", f"~~~\n{RELAXED}\n~~~"])
def test_comments_trailing_commas_and_a_fence(load, tmp_path, airport, text, name):
    assert load(text, name) == airport
    assert list(cope_gym.load_folder(tmp_path).values()) == [airport]


def test_those_are_text_inside_a_name_and_keep_errors_in_place(load):
    name = "a // b /* c */ # d, ] ```"
    assert load(RELAXED.replace('"airport"', f'"{name}"')).name == name
    with pytest.raises(CopeError, match="line 4, column 9: not valid JSON"):
        load("```\n/* a\nb */ {\n/* c */ oops}\n```")
    with pytest.raises(CopeError, match="text outside the Markdown fence"):
        load(f"Here it is:\n```json\n{JSON}\n```")


def test_however_numbers_were_typed(load, airport):
    for clean, typed in [("22", '"22"'), ("22", "22.0"), ('"8"', '"8.0"'), ("0.8", '" 0.8"')]:
        assert clean in JSON and load(JSON.replace(clean, typed)) == airport
    thirds = '{"processes": [{"completion_time": 1, "deadline": {"1": X, "2": X, "3": X}}]}'
    for third in ("0.33", "0.333", "0.3333334"):
        assert load(thirds.replace("X", third)).processes[0].deadline[2] == pytest.approx(1 / 3)


@pytest.mark.parametrize(
    ("clean", "typed", "message"),
    [
        ('"20": 0.2', '"30": 0.2', r"process 0 \('train'\): deadline: duplicate key '30'"),
        ('"prefix"', '"prefx"', r"process 0 \('train'\): unknown key 'prefx' \(did you mean"),
        ("0.8", "0.7", r"process 0 \('train'\): deadline: probabilities sum to 0.9"),
        ('"4"', '"4.5"', r"process 1 \('taxi'\): completion_time: .* whole number, not 4.5"),
        ("0.8", "NaN", r"process 0 \('train'\): deadline: .* NaN"),
        ('"phone",', '"phon",', r"process 1 \('taxi'\): prefix: unknown action 'phon'"),
        ("22", "0", "action 'ride train': duration must be at least 1"),
        ("22", "1e30", "action 'ride train': duration .* more than the limit"),
        ("22", "22,,", r"line \d+, column \d+: not valid JSON"),
        ("instance/1", "instance/2", "format 'cope-instance/2' is not supported"),
        ("22", "[" * 10**5, "levels of nesting is more than the limit"),
        ('"phone",', '"phone",' * 1000, "actions in prefix is more than the limit"),
    ],
    ids=range(12),
)
def test_mistakes_are_placed_and_named(load, clean, typed, message):
    assert clean in JSON
    with pytest.raises(CopeError, match="trip.json: .*" + message):
        load(JSON.replace(clean, typed, 1))


def test_mistakes_in_the_authors_format_are_placed(load):
    with pytest.raises(CopeError, match=r"a\.txt: line 7: process p0: deadline: .*whole number"):
        load(TEXT.replace("60)", "60.5)"), "a.txt")


def test_limits(load):
    with pytest.raises(CopeError, match="larger than the limit of 32 MiB"):
        load(b" " * (32 * 2**20 + 1))
    with pytest.raises(CopeError, match="10,001 processes is more than the limit"):
        load(json.dumps({"processes": [{}] * 10_001}))
    process = {"completion_time": {"300000": 0.5, "never": 0.5}, "deadline": 500_000}
    assert solve(load(json.dumps({"processes": [process] * 1000}))).value == 0.5


def test_the_unit_of_time_does_not_matter(airport):
    huge = scaled(airport, 10**6)
    assert solve(huge).value == pytest.approx(0.85)
    for agent in ("de-bgs", "k-bounded-dp", "ppo"):
        assert evaluate(agent, huge).success == pytest.approx(evaluate(agent, airport).success)


def test_stray_files_in_a_folder_are_passed_over(tmp_path, airport):
    airport.save(tmp_path / "TRIP.JSON")
    for name in (".DS_Store", "._TRIP.JSON", "notes.txt", "results.json", "plot.png"):
        (tmp_path / name).write_bytes(b'{"a": 1}\xff')
    with pytest.warns(UserWarning, match="skipped"):
        assert list(cope_gym.load_folder(tmp_path).values()) == [airport]
    (tmp_path / "cut.json").write_text(JSON[:-30])
    with pytest.raises(CopeError, match=r"cut\.json: line"):
        cope_gym.load_folder(tmp_path)


@pytest.mark.filterwarnings("ignore:.*not UTF-8")
@pytest.mark.parametrize(
    ("text", "name"), [(JSON, "trip.json"), (TEXT, "trip.txt")], ids=["json", "text"]
)
def test_damaged_files_give_only_clean_loads_or_clear_errors(load, text, name):
    source, loaded = random.Random(0), 0
    pieces = [
        *'{}[](),:"-.e09 \n\0é',
        "null",
        "true",
        "NaN",
        "1e999",
        "never",
        "\\ud800",
        "[]",
        "{}",
        "",
    ]
    for _ in range(1500):
        data = text.encode()
        for _ in range(source.randint(1, 2)):
            at = source.randrange(len(data))
            piece = source.choice(pieces).encode(source.choice(["utf-8", "cp1252"]))
            data = data[:at] + piece + data[at + source.choice([0, 1, 2, 3, 12]) :]
        try:
            instance = load(data, name)
        except CopeError as error:
            assert name in str(error) and len(str(error)) < 600
        else:
            assert 0 <= solve(instance).value <= 1 + 1e-9
            loaded += 1
    assert loaded > 20


def test_a_folder_is_read_in_natural_order(tmp_path, airport):
    for name in ("b10", "B9", "a"):
        airport.save(tmp_path / f"{name}.json")
    assert [file.stem for file in cope_gym.load_folder(tmp_path)] == ["a", "B9", "b10"]


def test_a_failed_save_leaves_nothing_behind(tmp_path, airport):
    (tmp_path / "a.json").mkdir()
    with pytest.raises(CopeError, match="cannot write"):
        airport.save(tmp_path / "a.json", overwrite=True)
    assert [file.name for file in tmp_path.iterdir()] == ["a.json"]


def test_trying_an_output_finds_what_writing_would_and_leaves_nothing(tmp_path):
    (tmp_path / "file").write_text("kept")
    (tmp_path / "folder").mkdir()
    faults = {
        "file/a/b.md": "file is not a folder",
        "file/b.md": "file is not a folder",
        "folder": "it is a folder",
        "new/" + "x" * 300: "too long",
    }
    for name, cause in faults.items():
        with pytest.raises(CopeError, match=f"cannot write: .*{cause}"):
            try_output(tmp_path / name, overwrite=True)
    with pytest.raises(CopeError, match="already exists"):
        try_output(tmp_path / "file")
    try_output(tmp_path / "file", overwrite=True)
    try_output(tmp_path / "new" / "deeper" / "b.md")
    assert sorted(path.name for path in tmp_path.rglob("*")) == ["file", "folder"]
    assert (tmp_path / "file").read_text() == "kept"
