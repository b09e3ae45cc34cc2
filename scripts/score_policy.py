"""Score a learned policy exactly on test seeds, paired with each of the paper's algorithms."""

import argparse

import cope_agents
from cope_agents.study.report import half_width

SOURCES = {
    "routes": 200,
    "routes:timetabled=0.5": 200,
    "routes:num_processes=16": 100,
    "puzzle15": 100,
    "puzzle15:num_processes=50": 50,
    "airport": 1,
}
RIVALS = [name for name in cope_agents.AGENTS if name not in ("ppo", "optimal", "random")]
SHOWN = ["de-bgs", "max-let-dp", "k-bounded-dp"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("more", nargs="*", metavar="SOURCE", help="further files or folders")
    parser.add_argument("--agent", default="ppo")
    arguments = parser.parse_args()

    print(
        f"| instances | optimum | `{'` | `'.join([arguments.agent, *SHOWN])}` | ms |\n{'|---' * 7}|"
    )
    for source, count in (SOURCES | dict.fromkeys(arguments.more, 1)).items():
        lines = cope_agents.compare(source, [arguments.agent, *SHOWN], count=count)["summary"]
        own = lines[0]
        shares = " | ".join(f"{line['success'] / line['upper_bound']:.2%}" for line in lines)
        start = f"| {own['instances']} `{source}` | {own['upper_bound']:.4f}"
        print(f"{start} | {shares} | {own['seconds'] * 1000:.1f} |", flush=True)

    print(f"\n| on `routes` | success | lead of `{arguments.agent}`, 95% interval |\n|---|---|---|")
    agents = [arguments.agent, *RIVALS, "mcts:rollouts=500", "mcts:blocks=true:rollouts=500"]
    rows = cope_agents.compare("routes", agents, count=200, episodes=30)["results"]
    scores = {name: [row["success"] for row in rows if row["agent"] == name] for name in agents}
    for name in sorted(agents, key=lambda name: -sum(scores[name])):
        leads = [a - b for a, b in zip(scores[arguments.agent], scores[name], strict=True)]
        lead = f"{sum(leads) / 200:+.4f} ± {half_width(leads):.4f}" * (name != arguments.agent)
        print(f"| `{name}` | {sum(scores[name]) / 200:.4f} | {lead} |")


if __name__ == "__main__":
    main()
