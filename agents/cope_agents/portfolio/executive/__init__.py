"""Any agent in charge of real computations, whose clock and planners belong to the caller."""
