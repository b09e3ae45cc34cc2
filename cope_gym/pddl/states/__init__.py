"""States of a ground task, and the operators that lead from one to the next."""
