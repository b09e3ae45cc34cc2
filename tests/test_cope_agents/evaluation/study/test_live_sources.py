"""What can be scored on the exact environment can be scored on the live one."""

import json
import warnings

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.wrappers import FrameStackObservation, TransformObservation
from sb3_contrib import RecurrentPPO
from scipy import stats
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import DummyVecEnv, VecFrameStack, VecNormalize

from cope_agents import Curve, compare, evaluate, from_model, from_policy, make_live, plan_and_act
from cope_agents.adapters.live import LiveAgent
from cope_agents.sb3 import CopeVecEnv, ScoreCallback
from cope_gym import SEEDS, CopeError, make_problem
from cope_gym.live.catalogue import TRAINING
from live_problems import Line, random_case
from small_models import Deaf, Mirrored, Repeated, model_in

ID, COUNT = "CoPE-Live-v0", 12


def pegs(**options):
    return gym.make(ID, **{"problem": "pegs", "split": "test"} | options)


def single(wrap):
    return DummyVecEnv([lambda: wrap(pegs())])


def by_stepping(model, envs, seeds=range(COUNT)):
    """Which episodes it wins, by the loop that a user would write."""
    wins = []
    for seed in seeds:
        envs.set_options({"instance_seed": seed})
        seen, done, memory = envs.reset(), [False], None
        while not done[0]:
            action, memory = model.predict(seen, memory, deterministic=True)
            seen, _, done, infos = envs.step(action)
        wins.append(int(infos[0]["is_success"]))
    return tuple(wins)


def mirrored(env):
    return TransformObservation(env, np.negative, env.observation_space)


@pytest.mark.parametrize(
    ("make", "note"),
    [
        (lambda: VecFrameStack(CopeVecEnv(1, id=ID, problem="pegs", split="test"), 3), "observ"),
        (lambda: single(lambda env: FrameStackObservation(env, 2)), "observations"),
        (lambda: Mirrored(single(lambda env: env)), "observations"),
        (lambda: single(Repeated), "steps"),
        (lambda: single(lambda env: gym.wrappers.TimeLimit(env, 12)), "after 12 steps"),
        (lambda: CopeVecEnv(1, id=ID, problem="pegs", split="test", max_episode_steps=12), "12"),
    ],
)
def test_a_model_is_scored_behind_its_wrappers(make, note):
    model = model_in(make(), PPO, n_steps=8, batch_size=8)
    truth, score = by_stepping(model, make()), evaluate(model, pegs(), count=COUNT)
    assert score.by_draw == truth and note in score.note and 0 < sum(truth) < COUNT
    (row,) = compare(make(), {"mine": model}, count=COUNT)["results"]
    assert row["wins"] == "".join(map(str, truth))


def test_every_member_of_a_vector_gets_episodes_that_count():
    one, many = (
        VecFrameStack(CopeVecEnv(n, id=ID, problem="pegs", split="test"), 2) for n in (1, 5)
    )
    model = model_in(many, PPO, n_steps=8, batch_size=8)
    assert evaluate(model, many, count=COUNT).by_draw == by_stepping(model, one)
    with pytest.raises(CopeError, match="can only be sampled through"):
        plan_and_act(Line(5), 9, rate=1, agent=model)


def test_a_wrapper_that_changes_nothing_leaves_a_model_free_to_steer_any_search():
    class Own(gym.Wrapper):
        pass

    agent = from_model(model_in(single(Own), PPO))
    assert not agent.note and plan_and_act(Line(5), 90, rate=9, agent=agent).success


def test_a_model_needs_only_the_live_spaces():
    class Foreign(gym.Env):
        observation_space, action_space = pegs().observation_space, pegs().action_space

    model = model_in(Foreign(), PPO)
    assert evaluate(model, pegs(), count=COUNT).by_draw == by_stepping(model, single(lambda e: e))


def test_a_function_is_told_apart_from_its_wrappers():
    def policy(seen, masks):
        return 5 * (seen[:, 0] < 0)  # The time left is positive, unless it is mirrored.

    def wins(agent):
        return evaluate(agent, pegs(), count=COUNT).by_draw

    assert wins(from_policy(policy, mirrored(pegs()), wrapped=True)) == wins("act-at-once")
    assert wins(from_policy(policy, Deaf(mirrored(pegs())), wrapped=True)) == wins("act-at-once")
    with pytest.warns(UserWarning, match="without the wrappers"):
        assert wins(from_policy(policy, mirrored(pegs()))) == wins("plan-first")
    assert wins("plan-first") != wins("act-at-once")


def test_a_recurrent_policy_remembers_each_episode_apart():
    small = {"policy_kwargs": {"lstm_hidden_size": 8}}
    model = model_in(pegs(), RecurrentPPO, "MlpLstmPolicy", **small)
    truth = by_stepping(model, single(lambda env: env))
    assert evaluate(model, pegs(), count=COUNT).by_draw == truth and 0 < sum(truth) < COUNT
    cases = [make_problem("pegs", seed) for seed in range(COUNT)]
    assert (
        tuple(plan_and_act(*case[:2], rate=case[2], agent=model).success for case in cases) == truth
    )
    with pytest.raises(CopeError, match="more than an observation"):
        from_model(model)(np.zeros(116))


def test_a_model_that_explores_is_scored_repeatably():
    model = PPO("MlpPolicy", pegs(), seed=0)
    first, second, greedy = (
        evaluate(from_model(model, deterministic=flag), pegs(), count=40).by_draw
        for flag in (False, False, True)
    )
    assert first == second != greedy


def test_an_agent_is_given_the_searches_and_their_episodes():
    class Reading(LiveAgent):
        def start(self, seeds):
            def steer(searches, episodes):
                met.update((seeds[k], s.deadline) for k, s in zip(episodes, searches, strict=True))
                return [0] * len(searches)

            return steer

    met = set()
    evaluate(Reading(), pegs(), count=70)
    assert met == {(seed, make_problem("pegs", seed)[1]) for seed in range(70)}


def test_random_is_uniform_and_follows_each_episodes_seed():
    steer = make_live("random").start(range(2000))
    assert stats.chisquare(np.bincount(steer([], range(2000)), minlength=10)).pvalue > 0.01
    whole, half = (evaluate("random", pegs(), count=n, seed=k) for n, k in ((80, 0), (40, 1)))
    assert whole.by_draw[40:] == half.by_draw


def test_a_teacher_labels_one_observation_or_a_batch():
    teacher, envs = make_live("ppo-live"), gym.make_vec(ID, 6)
    seen = envs.reset(seed=0)[0]
    assert teacher(seen).tolist() == [teacher(each) for each in seen]
    for attempt in (
        lambda: teacher(seen[:, :9]),
        lambda: make_live("ppo-liv"),
        lambda: make_live(3),
    ):
        with pytest.raises(CopeError):
            attempt()


def test_own_problems_are_compared_with_paired_leads(tmp_path):
    env, files = gym.make(ID, problem=random_case), {"table": "t.md", "plot": "p.svg", "out": "s"}
    files = {key: tmp_path / name for key, name in files.items()}
    report = compare(env, "act-at-once", baseline="plan-first", episodes=60, **files)
    mine, other = (evaluate(a, env, episodes=60).by_draw for a in ("act-at-once", "plan-first"))
    line, interval = report["summary"][0], stats.ttest_rel(mine, other).confidence_interval()
    assert line["source"] == "random_case" and mine != other
    assert line["lead"] == pytest.approx(np.mean(mine) - np.mean(other))
    least = 1 - 0.025 ** (1 / 60)
    assert line["lead_interval"] == pytest.approx(max(interval.high - line["lead"], least))
    assert "lead over plan-first" in (table := files["table"].read_text(encoding="utf-8"))
    assert "bound" not in table + files["plot"].read_text(encoding="utf-8").partition("</defs>")[2]


def test_a_study_knows_its_own_problems_by_their_episodes(tmp_path):
    def study(deadline):
        env = gym.make(ID, problem=lambda seed: (Line(9), deadline, 2))
        return compare(env, "plan-first", count=3, out=tmp_path)["results"]

    assert study(30) == study(30)  # The times are equal too, so it was not played again.
    with pytest.raises(CopeError, match="differs from the one there"):
        study(31)


def test_a_function_of_the_users_reaches_a_worker():
    env = gym.make(ID, problem=lambda seed: make_problem("pegs", seed))
    there = compare(env, "random", count=COUNT, jobs=2)["results"][0]["wins"]
    assert there == "".join(map(str, evaluate("random", pegs(), count=COUNT).by_draw))


def test_members_with_different_problems_are_different_sources():
    envs = DummyVecEnv([pegs, pegs, lambda: pegs(problem="maze")])
    assert [x["source"] for x in compare(envs, "random", count=2)["summary"]] == ["pegs", "maze"]
    with pytest.raises(CopeError, match="no other kind of source"):
        compare([pegs(), "routes"], "random")


def test_a_curve_for_tuning_leaves_out_the_unseen_problems(tmp_path):
    score = Curve("live", count=3, out=(file := tmp_path / "c.json")).add(0, "act-at-once")
    report = compare("live:task=training", "act-at-once", split="validation", count=3)
    assert (
        score == pytest.approx(report["groups"]["training"][0]["score"]) and not report["overall"]
    )
    stored = json.loads(file.read_text())
    assert stored["tasks"] == list(TRAINING)
    file.write_text(json.dumps(stored | {"tasks": [*TRAINING, "trains", "hanoi", "rover"]}))
    whole = compare("live", "act-at-once", split="validation", count=3)["overall"][0]["score"]
    assert Curve("live", count=3, out=file).add(1, "act-at-once") == pytest.approx(whole)
    assert whole != pytest.approx(score)


def test_a_curve_takes_own_problems(tmp_path):
    curve = Curve(pegs(), count=COUNT, out=tmp_path / "c.json")
    (line,) = compare("live:task=pegs", "live-rule", split="validation", count=COUNT)["summary"]
    assert curve.add(0, "live-rule") == line["success"]
    curve.plot(tmp_path / "c.png")
    with pytest.raises(CopeError, match="the run there has"):
        Curve(pegs(problem="maze"), count=COUNT, out=tmp_path / "c.json")


@pytest.mark.parametrize("own", [False, True])
def test_the_callback_scores_a_live_training_on_validation_episodes(tmp_path, own):
    source = pegs() if own else "live"
    callback = ScoreCallback(source, every=16, count=2, best=tmp_path)
    envs = VecNormalize(CopeVecEnv(2, id=ID))
    model = model_in(envs, PPO, n_steps=8, batch_size=16, n_epochs=1).learn(16, callback)
    truth = Curve(source, count=2).add(0, model)
    assert callback.history[-1] == {"steps": 16, "success": pytest.approx(truth)}
    assert (tmp_path / "best_vecnormalize.pkl").exists()


def test_a_live_result_states_no_floor_or_bound():
    for source in ("live:task=pegs", pegs()):
        report = compare(source, "plan-first", split="validation", count=3)
        for line in (*report["summary"], *report["results"]):
            assert {line.get(key) for key in ("random", "upper_bound", "gap")} == {None}


def test_equal_outcomes_are_not_certain():
    agents, few = ["act-at-once", "live-rule"], {"split": "validation", "count": 5}
    least = pytest.approx(1 - stats.binomtest(5, 5).proportion_ci().low)
    line = compare("live:task=workshop", agents, baseline=agents[0], **few)["summary"][1]
    assert line["success"] == 1
    assert [line[key] for key in ("interval", "score_interval", "score_lead_interval")] == [
        least
    ] * 3
    easy = gym.make(ID, problem=lambda _: (Line(3), 99, 9))
    assert evaluate("plan-first", easy, episodes=5).interval == least
    twins = {"one": "bgs", "other": "bgs"}
    line = compare("benchmark:task=search15", twins, baseline="one", **few)["summary"][1]
    assert line["lead_interval"] == least and line["score_lead_interval"] > 50


@pytest.mark.parametrize("details", [False, True])
def test_a_tables_file_has_the_details_only_if_asked(cope, tmp_path, details):
    options = "--agents=random", "--baseline=plan-first", "--split=validation", "--count=2"
    files = "--table=t.md", "--plot=p.svg", *["--details"] * details
    printed = cope("compare", "live:task=training", *options, *files).stdout
    for text in printed, (tmp_path / "t.md").read_text(encoding="utf-8"):
        assert ("time per episode" in text) == details and "hanoi" not in text
        assert "cope-live/1, validation split" in text and "lead over plan-first" in text


@pytest.mark.parametrize("level", [0.195, 0.2, 0.81, 0.829, 0.9])
def test_no_baseline_lies_under_a_curves_frame(level):
    from cope_agents.evaluation.results.plot import draw_curves
    from cope_gym.pictures.figures import new_figure

    axes = new_figure(4, 3).subplots()
    draw_curves(axes, {"mine": [[(0, 0.2), (9, 0.8)]]}, {"other": level})
    low, high = axes.get_ylim()
    assert 0.04 < (level - low) / (high - low) < 0.96


@pytest.mark.parametrize("name", [ID, "CoPE-Routes-v0", "CoPE-Ranked-v0"])
def test_a_test_seed_in_a_training_environment_gives_a_warning(name):
    for env in gym.make(name), gym.make_vec(name, 2):
        with pytest.warns(UserWarning, match="is a test seed.*'train'"):
            env.reset(options={"instance_seed": 7})
    with warnings.catch_warnings(action="error"):
        gym.make(name).reset(options={"instance_seed": SEEDS["train"][7]})
        gym.make(name, split="test").reset(options={"instance_seed": 7})
