"""How kernels are compiled, cached, called and interrupted. No rule of the MDP is here."""
