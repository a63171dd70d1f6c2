"""The default method: fill each budget, prove that it is kept, and bound the optimum."""
