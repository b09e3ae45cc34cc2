"""Training runs that are kept in a folder, each with its learning curve."""

import io
import json
from collections.abc import Callable
from pathlib import Path
from time import process_time
from typing import Any

from stable_baselines3.common.callbacks import BaseCallback

from cope_gym.checks.specs import written
from cope_gym.files.atomic import write_atomically

RUNS = 3
BUDGET = 244 * 4096  # Whole rollouts, within the track's million steps.
POINTS = 10  # The points of a learning curve, not counting the first.


class Log:
    """Records a run's learning curve, and its processor time apart from validation."""

    def __init__(self, validate: Callable[[Any], float], steps: int) -> None:
        self._validate, self._every, self._began = validate, steps / POINTS, process_time()
        self._points: list[tuple[int, float]] = []

    def note(self, steps: int, learner: Any, last: bool = False) -> None:
        if last or (len(self._points) < POINTS and steps >= len(self._points) * self._every):
            began = process_time()
            self._points.append((steps, round(self._validate(learner), 5)))
            self._began += process_time() - began

    def record(self) -> dict[str, Any]:
        return {"seconds": round(process_time() - self._began), "curve": self._points}


class _Noting(BaseCallback):
    def __init__(self, log: Log) -> None:
        super().__init__()
        self._log = log

    def _on_step(self) -> bool:
        self._log.note(self.num_timesteps, self.model)
        return True


def sb3_runs(
    stem: Path, make: Callable[[int], Any], validate: Callable[[Any], float], steps: int = BUDGET
) -> tuple[list[str], list[Any]]:
    """Train `make(seed)` for each seed, and return the agents' names and the training records.

    A run whose file exists is not trained again.
    """
    files = [Path(f"{stem}-{seed}.zip") for seed in range(RUNS)]
    for seed, file in enumerate(files):
        if not file.exists():
            log, saved = Log(validate, steps), io.BytesIO()
            model = make(seed).learn(steps, _Noting(log))
            log.note(model.num_timesteps, model, last=True)
            model.save(saved)
            write_atomically(file.with_suffix(".json"), json.dumps(log.record()), overwrite=True)
            write_atomically(file, saved.getvalue())
            print(f"{file.stem}: trained in {log.record()['seconds']} s", flush=True)
    records = [json.loads(file.with_suffix(".json").read_text()) for file in files]
    return [f"sb3:path={written(file)}" for file in files], records
