"""Which comparisons make up the paper's evaluation, in full and in the quick setting."""

from dataclasses import dataclass

METHODS = ("calibrated", "rma", "ti-csrm", "ti-carm")
MODELS = ("linear", "quasilinear", "superlinear")
LEARNED = "lastfm-learned"

ALPHAS = (0.1, 0.2, 0.3, 0.4, 0.5)
TAUS = (0.05, 0.1, 0.15, 0.25, 0.35, 0.45)
RHOS = (0.05, 0.1, 0.2, 0.3, 0.4, 0.5)
DEMAND = 2.5
"""The total demand at which the paper varies α."""


@dataclass(frozen=True)
class Sweep:
    """One parameter's values on one network, with the paper's settings for all else."""

    experiment: str
    data: str
    values: tuple[float, ...]
    model: str = "linear"
    methods: tuple[str, ...] = METHODS

    @property
    def costs(self) -> str:
        return f"{self.model}:{0.2 if self.is_scalability else 0.1}"

    @property
    def is_scalability(self) -> bool:
        return self.experiment in ("advertisers", "budget")

    @property
    def axis(self) -> str:
        by_alpha = self.experiment in ("incentives", "demand-alpha", "coins")
        return "alpha" if by_alpha else self.experiment

    @property
    def vary(self) -> dict[str, tuple[float, ...]]:
        fixed = {"demand": (DEMAND,)} if self.experiment == "demand-alpha" else {}
        return {self.axis: self.values} | fixed


def full() -> list[Sweep]:
    sweeps = []
    for data in ("lastfm", LEARNED, "flixster"):
        sweeps += [Sweep("incentives", data, ALPHAS, model) for model in MODELS]
        sweeps += [
            Sweep("epsilon", data, (0.02, 0.04, 0.05, 0.1, 0.15, 0.2)),
            Sweep("tau", data, TAUS),
            Sweep("rho", data, RHOS),
            Sweep("coins", data, ALPHAS),
        ]
    return [
        *sweeps,
        Sweep("demand", "flixster", (1, 1.5, 2, DEMAND, 3)),
        Sweep("demand-alpha", "flixster", ALPHAS),
        Sweep("advertisers", "dblp", (1, 5, 10, 15, 20)),
        Sweep("budget", "dblp", (5_000, 10_000, 15_000, 20_000, 25_000, 30_000)),
    ]


def quick() -> list[Sweep]:
    """Whole sweeps on the small networks, and a few points on the large ones."""
    return [
        *(Sweep("incentives", "lastfm", (0.1, 0.3, 0.5), model) for model in MODELS),
        Sweep("epsilon", "lastfm", (0.02,), methods=("calibrated", "rma")),
        Sweep("epsilon", "lastfm", (0.05, 0.1, 0.2)),
        Sweep("tau", "lastfm", TAUS),
        Sweep("rho", "lastfm", RHOS),
        Sweep("coins", "lastfm", (0.1, 0.5)),
        Sweep("demand", "lastfm", (1, DEMAND)),
        Sweep("demand-alpha", "lastfm", (0.1, 0.5)),
        *(Sweep("incentives", LEARNED, (0.1, 0.5), model) for model in MODELS),
        Sweep("advertisers", "facebook", (1, 5, 10, 20)),
        Sweep("budget", "facebook", (150, 300, 600)),
        Sweep("incentives", "flixster", (0.1, 0.5)),
        Sweep("incentives", "flixster", (0.1,), "superlinear"),
        Sweep("rho", "flixster", (0.1, 0.3)),
        Sweep("advertisers", "dblp", (1, 5)),
        Sweep("budget", "dblp", (5_000, 10_000)),
    ]
