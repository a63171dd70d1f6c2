"""What the paper's methods are measured against: Aslay et al.'s algorithms, and three habits."""

from revmax.methods.baselines.filled import ca_greedy, cs_greedy, degree, pagerank, random
from revmax.methods.baselines.ti import ti_carm, ti_csrm

__all__ = ["ca_greedy", "cs_greedy", "degree", "pagerank", "random", "ti_carm", "ti_csrm"]
