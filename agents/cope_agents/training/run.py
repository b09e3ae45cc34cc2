"""A training run in a folder, which it can be resumed from."""

import hashlib
import shutil
from collections.abc import Callable
from dataclasses import asdict
from os import PathLike
from pathlib import Path
from time import perf_counter
from typing import Any, cast

import numpy as np
import torch
from sb3_contrib import MaskablePPO
from stable_baselines3.common.logger import configure

from cope_agents.folders import check_same, claimed
from cope_agents.ppo.weights import FILE_NAME, Weights, load_weights
from cope_agents.scoring.sampling import fingerprint
from cope_agents.sources import training_family
from cope_agents.training.checkpoint import Checkpoint, Record
from cope_agents.training.curve import draw_curve
from cope_agents.training.lessons import LESSON_SIZE, lessons
from cope_agents.training.module import Network
from cope_agents.training.muon import Muon
from cope_agents.training.policy import CopePolicy
from cope_agents.training.settings import Settings
from cope_agents.training.validation import Validation
from cope_agents.training.vec_env import CopeVecEnv
from cope_agents.training.warm_start import imitate
from cope_gym import CopeError, Family, specs
from cope_gym.files.atomic import refuse_existing

Report = Callable[[str, int, int], None]  # (what, done, total)

_CHECKPOINT, _CURVE, _LESSONS = "checkpoint.npz", "curve.png", "lessons"
_ROLLOUTS = 16  # Between checkpoints, at most.


def train(
    source: Any,
    out: str | PathLike[str],
    *,
    start_from: str | PathLike[str] | None = None,
    report: Report | None = None,
    **settings: Any,
) -> Path:
    """Train PPO on a family, file, folder, instance, or a list of those. Returns the policy file.

    `start_from` is a policy to go on from, or "shipped". Other keywords are fields of `Settings`.
    The same call again resumes an interrupted run.
    """
    folder, family = Path(out), training_family(source)
    start = None if start_from is None else load_weights(start_from)
    chosen = specs.build(Settings, settings | (start.architecture._asdict() if start else {}))
    run = _Run(family, chosen, start, folder, report or (lambda *_: None))
    with claimed(folder):
        run.open()
        run.warm_up()
        run.reinforce()
    return folder / FILE_NAME


class _Run:
    def __init__(
        self,
        family: Family,
        settings: Settings,
        start: Weights | None,
        folder: Path,
        report: Report,
    ) -> None:
        self._family, self._settings, self._folder, self._report = family, settings, folder, report
        sample = "".join(fingerprint(instance) for instance in family.instances(64, "train"))
        digest = hashlib.sha256(sample.encode()).hexdigest()[:16]
        origin = {"source": family.name, "instances": digest, "start": start and start.digest()}
        self._record = Record(origin | asdict(settings))
        self._env = CopeVecEnv(
            settings.envs, family=family, decisions=settings.decisions, reward=settings.reward
        )
        sizes = {name: getattr(settings, name) for name in ("width", "channels", "rounds")}
        self._model: Any = MaskablePPO(
            CopePolicy,
            self._env,
            lambda _: settings.rate_after(self._record.steps),
            policy_kwargs=sizes,
            **settings.ppo_options(),
        )
        self._network = cast(Network, self._model.policy.network)
        if start:
            self._network.set_arrays(start.arrays)
        self._validation = Validation(family)
        self._saved: Checkpoint | None = None
        self._clock = perf_counter()

    def open(self) -> None:
        if not (self._folder / _CHECKPOINT).exists():
            for name in (FILE_NAME, _CURVE, _LESSONS):
                refuse_existing(self._folder / name)
            self._report("scoring the baselines", 0, 1)
            self._record.baselines = self._validation.baselines()
            self._keep(None)
            return
        self._saved = Checkpoint.load(self._folder / _CHECKPOINT)
        setup, self._record = self._record.setup, self._saved.record
        check_same(self._folder, self._record.setup | {"steps": setup["steps"]}, setup)
        if setup["steps"] < self._record.setup["steps"]:
            before = self._record.setup["steps"]
            raise CopeError(f"{self._folder}: the run there is of {before:,} steps, not fewer")
        self._record.setup = setup

    def _keep(self, optimizer: torch.optim.Optimizer | None) -> None:
        now = perf_counter()
        self._record.seconds, self._clock = self._record.seconds + now - self._clock, now
        self._saved = Checkpoint.of(self._record, self._network, optimizer)
        self._saved.save(self._folder / _CHECKPOINT)

    def _restore(self, optimizer: torch.optim.Optimizer) -> None:
        assert self._saved is not None
        self._saved.restore(self._network, optimizer)

    def warm_up(self) -> None:
        settings, record, cache = self._settings, self._record, self._folder / _LESSONS
        count, epochs = -(-settings.warm_start // LESSON_SIZE), settings.warm_epochs
        if not count or record.epochs == epochs:
            return
        book = []
        for lesson in lessons(self._family, settings.decisions, settings.seed, count, cache):
            book.append(lesson)
            self._report("solving examples", len(book), count)
        optimizer = Muon(self._network)
        self._restore(optimizer)
        while record.epochs < epochs:
            for step in imitate(self._network, optimizer, book, record.epochs, settings):
                self._report("warm start", step, epochs * count)
            record.epochs += 1
            self._keep(optimizer if record.epochs < epochs else None)
        shutil.rmtree(cache)

    def reinforce(self) -> None:
        settings, record, model = self._settings, self._record, self._model
        self._restore(model.policy.optimizer)
        model.set_logger(configure(str(self._folder / "tensorboard"), ["tensorboard"]))
        rollout = model.n_steps * settings.envs
        rollouts = min(max(settings.steps // rollout // 20, 1), _ROLLOUTS)
        try:
            if record.curve:  # The run may have died between its checkpoint and its policy.
                self._publish()
            elif record.epochs or not settings.steps:
                self._score()
            self._report("PPO", record.steps, settings.steps)
            while record.steps < settings.steps:
                # Starting afresh at each checkpoint makes a resumed run equal an unbroken one.
                seed = np.random.SeedSequence([settings.seed, record.steps]).generate_state(1)
                model.set_random_seed(int(seed[0]))
                model.set_env(self._env)
                model.num_timesteps = record.steps
                for _ in range(min(rollouts, -((record.steps - settings.steps) // rollout))):
                    model.learn(rollout, reset_num_timesteps=False)
                    record.steps += rollout
                    self._report("PPO", min(record.steps, settings.steps), settings.steps)
                self._score()
        finally:
            model.logger.close()

    def _score(self) -> None:
        record, model = self._record, self._model
        success = self._validation.success(model.policy.as_agent(self._settings.decisions))
        seconds = record.seconds + perf_counter() - self._clock
        record.curve.append({"steps": record.steps, "seconds": seconds, "success": success})
        model.logger.record("validation/success", success)
        model.logger.dump(record.steps)
        self._keep(model.policy.optimizer)
        self._publish()

    def _publish(self) -> None:
        weights = self._model.policy.weights(self._settings.decisions, **asdict(self._record))
        weights.save(self._folder / FILE_NAME, overwrite=True)
        draw_curve(self._record, f"Training on {self._family.name}", self._folder / _CURVE)
