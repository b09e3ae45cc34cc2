"""`python -m cope_agents` is `cope`."""

from cope_agents.cli.main import main

if __name__ == "__main__":
    main()
