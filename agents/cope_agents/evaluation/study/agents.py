"""The agents of a study, from what the user passed."""

from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

from cope_agents.adapters.registry import AGENTS, as_agent
from cope_agents.agent.base import Agent
from cope_agents.evaluation.scoring.placing import placed
from cope_agents.evaluation.scoring.protocol import FAMILIES
from cope_gym import CopeError
from cope_gym.checks import specs
from cope_gym.checks.errors import located, quote, unknown
from cope_gym.envs.views import View

Who = tuple[str | None, int | None, str | None]  # label, run and family


class Labelled(NamedTuple):
    label: str
    run: int | None  # its place among the training runs of one method
    given: Any  # a name, or the agent
    agent: Agent | None  # None if a user's class failed to make it, which its jobs will report
    policy: str | None  # the digest of learned weights
    family: str | None = None  # in the benchmark, the training family whose tasks it plays

    @property
    def who(self) -> Who:
        return self.label, self.run, self.family

    @property
    def view(self) -> View | None:
        """What a model is shown."""
        ours = self.agent and self.agent.built_in
        return getattr(getattr(self.agent, "setting", self.agent), "view", None) if ours else None

    @property
    def built_in(self) -> bool:
        return isinstance(self.given, str) and is_built_in(self.given)


def is_built_in(name: str) -> bool:
    return specs.parse(name)[0].lower() in AGENTS


def policy_of(agent: Agent | None) -> str | None:
    return agent.digest() if agent and agent.built_in and hasattr(agent, "digest") else None


def by_label(agents: Any) -> dict[str, Any]:
    if isinstance(agents, str):
        agents = specs.split_names(agents)
    labels = list(agents) if isinstance(agents, Iterable) else []
    if not labels or not all(isinstance(label, str) for label in labels):
        raise CopeError(
            'agents must be one or more names, or a mapping from label to agent such as {"mine": '
            f"agent}}, not {quote(agents)}"
        )
    return dict(agents) if isinstance(agents, Mapping) else {name: name for name in labels}


def with_baseline(agents: dict[str, Any], baseline: str | None) -> dict[str, Any]:
    """A baseline that is no label joins the agents, if it is an agent's name."""
    if baseline is None or baseline in agents:
        return agents
    try:
        make_all({baseline: baseline})
    except CopeError:
        raise unknown("baseline", baseline, agents) from None
    return agents | {baseline: baseline}


def placed_all(agents: dict[str, Any], sources: list[Any]) -> dict[str, Any]:
    found = {}
    for label, given in agents.items():
        with located(f"agent {quote(label)}"):
            runs = isinstance(given, list | tuple) and not hasattr(given, "act")
            found[label] = [placed(a, sources) for a in given] if runs else placed(given, sources)
    return found


def make_all(agents: Mapping[str, Any]) -> list[Labelled]:
    """Making them reports a wrong name before any work. A list is the runs of one method."""
    found = []
    for label, given in agents.items():
        if _by_family(given):
            raise CopeError(
                f"agent {quote(label)}: only the benchmark takes a model for each training family"
            )
        if not isinstance(given, list | tuple) or hasattr(given, "act"):
            found.append(_make(label, None, given))
        elif not given:
            raise CopeError(f"the list of runs for {quote(label)} is empty")
        else:
            found += [_make(label, run, each) for run, each in enumerate(given)]
    return found


def make_for_families(agents: Mapping[str, Any], families: Iterable[str]) -> list[Labelled]:
    """For the benchmark. A method is the same for all families, or maps each to its runs."""
    found = []
    for label, given in agents.items():
        if _by_family(given):
            with located(f"agent {quote(label)}"):
                for name in given.keys() - FAMILIES:
                    raise unknown("training family", name, FAMILIES)
            made = {name: make_all({label: given[name]}) for name in families if name in given}
        else:
            made = dict.fromkeys(families, make_all({label: given}))
        found += [run._replace(family=name) for name, runs in made.items() for run in runs]
    return found


def _by_family(given: Any) -> bool:
    return isinstance(given, Mapping) and not hasattr(given, "act")


def _make(label: str, run: int | None, given: Any) -> Labelled:
    if not isinstance(given, str):
        with located(f"agent {quote(label)}"):
            made = as_agent(given)
        return Labelled(label, run, made, made, policy_of(made))
    try:
        agent = as_agent(given)
    except CopeError:
        raise
    except Exception:
        agent = None
    return Labelled(label, run, given, agent, policy_of(agent))
