"""Odd types and layouts, and copies however they were delivered, change nothing or are refused."""

import copy
import pickle
import random
from fractions import Fraction

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import data_equivalence

from cope_agents.sb3 import CopeVecEnv
from cope_gym import CopeError, Instance, Process, State, make_family
from cope_gym.kernel.compiler.jit import entry_point
from cope_gym.kernel.compiler.ownership import owned
from cope_gym.mdp.episode import Episode
from helpers import random_instance, random_legal

SOURCES = [
    {"family": "puzzle15", "num_processes": 5, "reward": "expected"},
    {"family": "search15", "num_processes": 5, "observation": "full"},
    {"family": ["routes", random_instance], "reward": "expected"},
    {"instances": [random_instance(seed) for seed in range(5)]},
]


def shared_buffers(value):
    """As Ray and joblib deliver it. Returns the twin, and the memory that it must leave alone."""
    buffers = []
    data = pickle.dumps(value, 5, buffer_callback=buffers.append)
    frozen = [b"\0" + bytes(buffer.raw()) for buffer in buffers]  # Not even aligned.
    return pickle.loads(data, buffers=[memoryview(each)[1:] for each in frozen]), frozen


def cloned(source, value):
    way = source.choice([None, "deep", "buffers", 0, 2, 5])
    if way is None or way == "deep":
        return copy.deepcopy(value) if way else value
    return shared_buffers(value)[0] if way == "buffers" else pickle.loads(pickle.dumps(value, way))


def odd_integer(source, value):
    kinds = [int, np.int8, np.uint8, np.int32, np.uint64, np.array, lambda v: np.array(v, ">i2")]
    return source.choice(kinds)(value)


def odd_number(source, value):
    return source.choice([float, np.float32, Fraction, lambda v: odd_integer(source, v)])(value)


def odd_array(source, values):
    array = np.array(values, source.choice(["i1", "u1", ">i4", "<i4", ">u8", "i8"]))
    frozen = np.frombuffer(b"\0" + array.tobytes(), array.dtype, offset=1)
    strided, backwards = np.repeat(array, 3)[::3], array[::-1].copy()[::-1]
    return source.choice([frozen, strided, backwards, list(array), tuple(array.tolist())])


@pytest.mark.parametrize("options", SOURCES)
def test_one_environment(options):
    source, generator = random.Random(0), np.random.default_rng(0)
    plain, odd = (gym.make("CoPE-v0", decisions="checkpoint", **options) for _ in range(2))
    for seed in range(4):
        chosen = {"instance_seed": odd_number(source, seed)}
        result = plain.reset(seed=seed, options={"instance_seed": seed})
        assert data_equivalence(result, odd.reset(seed=odd_number(source, seed), options=chosen))
        for _ in range(12):
            odd, action = cloned(source, odd), int(random_legal(generator, plain.action_masks()))
            result = plain.step(action)
            assert data_equivalence(result, odd.step(odd_integer(source, action)), exact=True)
            assert plain.state.key() == odd.state.key() and plain.instance == odd.instance
            if result[2]:
                assert data_equivalence(plain.reset(), odd.reset(), exact=True)


@pytest.mark.parametrize("options", SOURCES)
def test_a_vector(options):
    source, generator = random.Random(0), np.random.default_rng(0)
    options = options | {"decisions": "checkpoint", "max_episode_steps": 6}
    plain, odd = gym.make_vec("CoPE-v0", 3, **options), gym.make_vec("CoPE-v0", 3.0, **options)
    for seeds in (126, [7, 8, 9]):
        given = np.int8(seeds) if seeds == 126 else odd_array(source, seeds)
        assert data_equivalence(plain.reset(seed=seeds), odd.reset(seed=given), exact=True)
        for _ in range(20):
            odd, actions = cloned(source, odd), random_legal(generator, plain.action_masks())
            assert data_equivalence(
                plain.step(actions), odd.step(odd_array(source, actions)), exact=True
            )
            assert plain.state(2).key() == odd.state(odd_integer(source, 2)).key()


def test_states_and_episodes():
    source = random.Random(0)
    for seed in range(30):
        instance, expected = random_instance(seed), seed % 2 == 0
        plain = Episode(State(instance, shape=(4, 3)), seed, expected=expected)
        start = State(instance, shape=odd_array(source, [4, 3]))
        odd = Episode(start, odd_number(source, seed), expected=np.bool_(expected))
        while not plain.state.done:
            action, repeats = source.choice(plain.state.legal_actions()), source.randint(1, 3)
            given = odd_integer(source, action), odd_number(source, repeats)
            odd, state = cloned(source, odd), cloned(source, odd.state)
            assert np.array_equal(plain.state.observation(), state.observation())
            assert repr(plain.state.outcomes(action, repeats)) == repr(state.outcomes(*given))
            assert plain.step(action, repeats) == odd.step(*given)
        assert (plain.success, plain.late) == (odd.success, odd.late)


@pytest.mark.parametrize("make", [lambda: gym.make_vec("CoPE-v0", 4), lambda: CopeVecEnv(4)])
def test_delivered_memory_is_never_written(make):
    envs = make()
    envs.reset()
    twin, frozen = shared_buffers(envs)
    before = [bytearray(each) for each in frozen]
    for _ in range(100):
        twin.step(twin.action_masks().argmax(axis=1))
    assert frozen == before


def test_an_owned_record_takes_assignments():
    kind = np.dtype([("stream", ">u8")])
    record = owned(pickle.loads(pickle.dumps(np.ones(1, kind)[0])))
    assert record["stream"] == 1 and record.dtype.isnative
    record["stream"] = 7
    assert record["stream"] == 7


JUNK = [2.5, -1, float("nan"), 2**70, "x", b"1", [[1], 2], np.array([1.5, 2]), {}, object(), 1j]
ONE = Instance([Process(9, 20)])


def started(make=gym.make):
    env = make("CoPE-v0", instance=ONE)
    env.reset(seed=0)
    return env


ENTRIES = {
    "shape": lambda junk: State(ONE, shape=junk),
    "in shape": lambda junk: State(ONE, shape=(junk, 0)),
    "padding": lambda junk: State(ONE).observation("full", (junk, 1, 1)),
    "action": lambda junk: State(ONE).outcomes(junk),
    "repeats": lambda junk: State(ONE).outcomes(0, junk),
    "stream": lambda junk: Episode(State(ONE), junk),
    "family's seed": lambda junk: make_family("search15").board(junk),
    "count": lambda junk: make_family([ONE]).instances(junk),
    "seed": lambda junk: started().reset(seed=junk),
    "seeds": lambda junk: started(gym.make_vec).reset(seed=junk),
    "actions": lambda junk: started(gym.make_vec).step([junk]),
    "reset_mask": lambda junk: started(gym.make_vec).reset(options={"reset_mask": junk}),
    "draw": lambda junk: started().reset(options={"completion_times": junk, "deadlines": [20]}),
    **{
        name: lambda junk, name=name: gym.make_vec("CoPE-v0", 1, **{name: junk})
        for name in "split reward decisions strict draws observation threads autoreset_mode".split()  # noqa: SIM905
    },
}
UNBOUNDED = {"repeats", "count", "seed", "seeds"}


@pytest.mark.parametrize("name", ENTRIES)
def test_junk_is_refused(name):
    for junk in JUNK:
        if not (name in UNBOUNDED and type(junk) is int and junk > 0):
            with pytest.raises(CopeError):
                ENTRIES[name](junk)


def test_a_kernel_gets_only_what_it_was_compiled_for():
    @entry_point
    def total(values: np.ndarray, times: int):
        found = 0.0
        for index in range(len(values)):
            found += values[index] * times
        return found

    values = np.arange(6)
    assert total.call(values, np.int8(2)) == 30 and total.call(values, 300) == 4500
    assert total.call(values[::2], 1) == 6 and total.call(values / 2, 1) == 7.5
    for arguments in ((values, 2.5), (values.astype(values.dtype.newbyteorder()), 1)):
        with pytest.raises(TypeError):
            total.call(*arguments)


@pytest.mark.parametrize("mixed", [False, True])
def test_a_family_that_ignores_its_seed(mixed):
    source = random.Random(0)

    def careless(seed):
        return random_instance(source.randrange(1000))

    env = gym.make("CoPE-v0", family=[careless, "airport"] if mixed else careless)
    for episode in range(40):
        observation, _ = env.reset(options={"instance_seed": episode // 10})
        assert np.array_equal(env.state.observation(), observation)


def test_a_refused_reset_leaves_the_episode_as_it_was():
    def fussy(seed):
        return 1 / 0 if seed == 5 else make_family("deadends")(seed)

    envs = gym.make_vec(
        "CoPE-v0", 2, family=fussy, max_processes=10, max_actions=74, reward="expected"
    )
    envs.reset(seed=0)
    twin = copy.deepcopy(envs)
    for options in ([{}, {"luck": 1}], {"instance_seed": [4, 5]}):
        with pytest.raises((CopeError, ZeroDivisionError)):
            envs.reset(seed=1, options=options)
    for _ in range(100):
        actions = twin.action_masks().argmax(axis=1)
        assert data_equivalence(envs.step(actions), twin.step(actions), exact=True)


def test_an_episodes_state_shows_its_weight(airport):
    episode = Episode(State(airport, "checkpoint"), 0, expected=True)
    assert episode.step(1) == 0.25 and episode.state.weight == 0.75
