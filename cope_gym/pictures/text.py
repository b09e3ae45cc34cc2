"""An episode as text."""

from collections import defaultdict

from cope_gym.errors import printable
from cope_gym.pictures.story import Fate, Span, Story

_NAMES_SHOWN = 6


def status_text(story: Story) -> str:
    """The current state: the `ansi` rendering."""
    instance, state = story.instance, story.state
    actions = list(instance.actions)
    started = [actions[span.subject] for span in story.spans if span.kind == "execute"]
    busy = f" (busy for {state.wait} more)" if state.wait else ""
    lines = [
        f"{instance.name}: {story.verdict()}",
        f"actions started: {', '.join(started) or 'none'}{busy}",
    ]
    width = min(max(len(process.name) for process in instance.processes), 30)
    for index, process in enumerate(instance.processes):
        if index in story.exits:
            note = f"{story.exits[index].fate.value} (time {story.exits[index].time})"
        else:
            checkpoint = next(t for t in process.completion_time.times if t > story.spent[index])
            rest = process.prefix[state.started :]
            note = (
                f"checkpoint at {checkpoint}, last deadline {process.deadline.times[-1]}, "
                f"next action: {rest[0] if rest else 'none'}"
            )
        lines.append(f"  {process.name:<{width}}  computed {story.spent[index]:>3}  {note}")
    return "".join(printable(line) + "\n" for line in lines)


def narrate(story: Story) -> list[str]:
    """The whole episode, a line for each thing that happened."""
    exits: dict[int, dict[tuple[int, Fate], list[str]]] = defaultdict(lambda: defaultdict(list))
    for process, end in story.exits.items():
        exits[end.after][end.time, end.fate].append(story.instance.processes[process].name)
    lines = []
    for count in range(len(story.spans) + 1):
        if count:
            span = story.spans[count - 1]
            lines.append(f"time {span.start:>4}  {_describe(story, span)}")
        for (time, fate), names in exits[count].items():
            event = "is" if fate is Fate.SUCCESS else f"out at time {time}:"
            lines.append(f"{'':13}{_few(names)} {event} {fate.value}")
    return [printable(line) for line in [*lines, story.verdict().capitalize() + "."]]


def _describe(story: Story, span: Span) -> str:
    length = span.end - span.start
    if span.kind == "idle":
        return f"idle for {length}: action {span.subject} is illegal"
    if span.kind == "execute":
        return f"execute {list(story.instance.actions)[span.subject]}, until time {span.end}"
    reached = ", to a checkpoint" if (span.subject, span.end) in story.checkpoints else ""
    return f"compute {story.instance.processes[span.subject].name} for {length}{reached}"


def _few(names: list[str]) -> str:
    more = len(names) - _NAMES_SHOWN
    return ", ".join(names[:_NAMES_SHOWN]) + (f" and {more} more" if more > 0 else "")
