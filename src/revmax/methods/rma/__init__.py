"""Section 4 of Han et al. (SIGMOD 2021): revenue maximization on samples, with a guarantee."""

from revmax.methods.rma.one_batch import rma_one_batch
from revmax.methods.rma.progressive import rma

__all__ = ["rma", "rma_one_batch"]
