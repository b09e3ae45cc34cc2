"""`solve.py SOLVER FILE`: one of PySAT's solvers as a program. It exits with 0 once it knows."""

import sys
from pathlib import Path

from pysat.solvers import Solver

if __name__ == "__main__":
    name, file = sys.argv[1:]
    with Solver(name=name) as solver:
        for line in Path(file).read_text().splitlines()[1:]:
            solver.add_clause([int(word) for word in line.split()[:-1]])
        if solver.solve():
            print("s SATISFIABLE\nv", *solver.get_model(), 0)
        else:
            print("s UNSATISFIABLE")
