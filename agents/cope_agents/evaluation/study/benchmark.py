"""What a study of the benchmark may be asked, and who can play which task."""

from typing import Any

from cope_agents.evaluation.scoring import protocol
from cope_agents.evaluation.scoring.protocol import PROTOCOL, Task
from cope_agents.evaluation.scoring.sources import Case, gather
from cope_agents.evaluation.study.agents import Labelled
from cope_gym import CopeError
from cope_gym.checks import values
from cope_gym.checks.errors import quote


def chosen_tasks(sources: list[Any]) -> list[Task]:
    """None, unless the sources are the benchmark."""
    named = [protocol.tasks_of(source) for source in sources]
    if any(named) and not all(named):
        raise CopeError("the benchmark is scored by its own rules, so it takes no other source")
    return list(dict.fromkeys(task for tasks in named for task in tasks))


def check_options(split: str, **given: Any) -> None:
    """`given` are None unless the user chose them."""
    if values.choice(split, "split", (*protocol.SPLITS, "train")) == "train":
        raise CopeError(f'{PROTOCOL} has the splits "test" and "validation", and not "train"')
    for name, value in given.items():
        if value is not None and (name, split) != ("count", "validation"):
            also = "use the validation split, or " * (name == "count")
            raise CopeError(
                f"{PROTOCOL} fixes {name}, so it cannot be {quote(value)}. To choose it, {also}"
                "name a family such as routes in place of the benchmark"
            )


def task_cases(tasks: list[Task], split: str, count: int | None) -> list[Case]:
    most = values.whole(count, "count", 1, None) if count is not None else None
    return [
        case._replace(name=f"{task.name}/{case.seed}", source=task.name, task=task, predict=False)
        for task in tasks
        for case in gather([(task.source, min(task.instances, most or task.instances))], split)
    ]


def obstacle(runs: list[Labelled], cases: list[Case]) -> str | None:
    """Why these runs of a method cannot play one task, if they cannot."""
    if not runs:
        return f"it has no model for {cases[0].family}"
    views = dict.fromkeys(filter(None, (run.view for run in runs)))
    try:
        for view in views:
            view.observe([view.start(case.instance) for case in cases])
    except CopeError as error:
        return str(error).partition(";")[0]  # Without advice to choose another source.
    return None
