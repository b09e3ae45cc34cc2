"""`ScoreCallback`."""

import io
import pickle
from itertools import groupby
from os import PathLike
from pathlib import Path
from statistics import fmean
from typing import Any

from stable_baselines3.common.callbacks import BaseCallback

from cope_agents.adapters.model import from_model
from cope_agents.evaluation.scoring.evaluation import evaluate_many
from cope_agents.evaluation.scoring.sources import find_cases
from cope_agents.evaluation.scoring.yardsticks import find_bound
from cope_gym.checks import values
from cope_gym.files.atomic import noting_failure, try_output, write_atomically

_MODEL, _STATISTICS = "best_model.zip", "best_vecnormalize.pkl"


class ScoreCallback(BaseCallback):
    """Scores the model on `count` validation instances of `source`, `every` so many steps.

    It logs `score/success` and `score/share_of_optimum`, or `score/share_of_bound` if draws are
    recorded or the solver did not finish in `time_limit` seconds. `history` keeps them all. The
    best model so far is kept in the folder `best`, with its `VecNormalize` if it has one.
    """

    def __init__(
        self,
        source: Any,
        every: int = 50_000,
        *,
        count: int = 50,
        draws: str | None = None,
        time_limit: float = 2.0,
        best: str | PathLike[str] | None = None,
        overwrite: bool = False,
    ) -> None:
        super().__init__()
        self._every = values.whole(every, "every", 1, 2**63)
        self._folder = None if best is None else Path(best)
        if self._folder:
            for name in (_MODEL, _STATISTICS):
                try_output(self._folder / name, overwrite=overwrite)
        self._cases = find_cases(source, count, "validation", draws=draws)
        bounds = [find_bound(case.instance, case.draws, time_limit) for case in self._cases]
        self._bound = fmean(bound.upper_bound for bound in bounds)
        optimal = (bound.optimum is not None for bound in bounds)
        self._share = "share_of_optimum" if all(optimal) else "share_of_bound"
        self._due = 0
        self.history: list[dict[str, float]] = []

    def _on_training_start(self) -> None:
        self._score()  # A model that cannot be scored is refused before it trains.

    def _on_step(self) -> bool:
        if self.num_timesteps >= self._due:
            self._score()
        return True

    def _on_training_end(self) -> None:
        self._score()

    def _score(self) -> None:
        agent, steps, scores = from_model(self.model), self.model.num_timesteps, []
        for draws, cases in groupby(self._cases, lambda case: case.draws):
            scores += evaluate_many(agent, [case.instance for case in cases], draws=draws)
        success = fmean(score.success for score in scores)
        found = {"success": success, self._share: success / self._bound if self._bound else 1.0}
        if all(score.predicted is not None for score in scores):
            found["predicted"] = fmean(score.predicted or 0.0 for score in scores)
        for name, value in found.items():
            self.logger.record(f"score/{name}", value)
        self.logger.dump(steps)
        if self._folder and all(success > earlier["success"] for earlier in self.history):
            with noting_failure():
                self._keep(self._folder)
        self.history.append({"steps": steps, **found})
        self._due = (steps // self._every + 1) * self._every

    def _keep(self, folder: Path) -> None:
        buffer, normalizer = io.BytesIO(), self.model.get_vec_normalize_env()
        self.model.save(buffer)
        if normalizer is not None:
            write_atomically(folder / _STATISTICS, pickle.dumps(normalizer), overwrite=True)
        write_atomically(folder / _MODEL, buffer.getvalue(), overwrite=True)
