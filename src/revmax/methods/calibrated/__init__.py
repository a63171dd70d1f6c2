"""The default method: fill each budget, prove that it is kept, and bound the optimum."""

from revmax.methods.calibrated.method import calibrated, solve

__all__ = ["calibrated", "solve"]
