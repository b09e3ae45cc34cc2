import gymnasium as gym
import numpy as np
import pytest
from gymnasium.wrappers import RecordVideo
from PIL import Image

from cope_gym.pictures.figures import new_figure, save_figure
from helpers import random_instance


def test_frames_have_one_size_and_show_progress():
    env = gym.make(
        "CoPE-v0", instances=[random_instance(s) for s in range(6)], render_mode="rgb_array"
    )
    frames = []
    for seed in range(3):
        _, info = env.reset(options={"instance_seed": seed})
        frames.append(env.render())
        env.step(info["action_mask"].argmax())
        frames.append(env.render())
    assert {(frame.shape[2], frame.dtype) for frame in frames} == {(3, np.dtype(np.uint8))}
    assert len({frame.shape for frame in frames}) == 1
    assert not np.array_equal(frames[0], frames[1])


def test_ansi_tells_the_state():
    env = gym.make("CoPE-v0", family="airport", decisions="checkpoint", render_mode="ansi")
    env.reset(options={"completion_times": [8, 4], "deadlines": [30, 20]})
    env.step(1), env.step(2)
    assert "ride train (busy for 24 more)" in env.render() and "finished too late" in env.render()
    env.step(0)
    assert env.render().startswith("airport: success at time 12")


def test_record_video(tmp_path):
    env = gym.make("CoPE-v0", family="airport", decisions="checkpoint", render_mode="rgb_array")
    env = RecordVideo(env, str(tmp_path / "videos"), lambda _: True)
    env.reset(seed=0)
    env.step(2), env.step(0)
    env.close()
    (video,) = (tmp_path / "videos").glob("*.mp4")
    assert video.stat().st_size > 5000


@pytest.mark.parametrize(("suffix", "animated"), [("PNG", False), ("gif", True)])
def test_rollout_plots(cope, tmp_path, suffix, animated):
    arguments = "rollout", "airport", "--agent=optimal", f"--plot=episode.{suffix}"
    cope(*arguments)
    with Image.open(tmp_path / f"episode.{suffix}") as picture:
        assert (picture.format, picture.is_animated) == (suffix.upper(), animated)
    assert "already exists" in cope(*arguments, status=1).stderr


@pytest.mark.parametrize("options", [{"family": "routes"}, {"family": "search15"}])
def test_a_vectors_rendering_tells_the_episodes_that_are_played(options):
    envs = gym.make_vec("CoPE-v0", 6, decisions="checkpoint", render_mode="ansi", **options)
    envs.reset(seed=0)
    rewards = []
    for _ in range(15):
        rewards += envs.step(envs.action_masks().argmax(axis=1))[1].tolist()
        assert [": success at time" in text for text in envs.render()] == rewards[-6:]
    assert any(rewards)


@pytest.mark.filterwarnings("error")
def test_a_name_gets_a_font_that_has_its_letters_or_a_warning(tmp_path):
    title = (figure := new_figure(2, 1)).suptitle("\N{MATHEMATICAL BOLD SCRIPT CAPITAL A}é")
    save_figure(figure, tmp_path / "a.png")  # Matplotlib comes with a second font that has it.
    assert len(title.get_fontfamily()) == 2
    figure.suptitle("a\U0010fffd")
    with pytest.warns(UserWarning, match="no installed font has") as said:
        save_figure(figure, tmp_path / "b.png")
    assert len(said) == 1
