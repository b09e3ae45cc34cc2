"""The learned policies: their network, their files, and the agent `ppo`. None needs torch.

The network is a graph neural network with one node, called a token, for each process. `tokens.py`
builds its input, `network.py` is its forward pass, and `agent.py` plays it. Training is in
`cope_agents.training`.
"""
