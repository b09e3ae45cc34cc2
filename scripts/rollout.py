"""An example: play one episode of CoPE-v0 with one of the paper's agents, and print its end."""

import gymnasium as gym

import cope_agents


def main() -> None:
    env = gym.make("cope_gym:CoPE-v0", family="routes", render_mode="ansi")
    agent = cope_agents.make("max-let-dp")

    env.reset(seed=0)
    agent.reset(env.get_wrapper_attr("instance"), seed=0)
    done = False
    while not done and (action := agent.act(env.get_wrapper_attr("state"))) is not None:
        _, _, done, _, _ = env.step(action)
    print(env.render())


if __name__ == "__main__":
    main()
