"""How much work a run may do. Work is counted, never timed, so that a seed fixes the result."""

from revmax.model.instance import Instance

_BASE_WORK, _BASE_SIZE, _GROWTH = 60e6, 15_000, 0.65


def work_allowed(instance: Instance, effort: float) -> float:
    """The users visited plus the edges picked, over all samples; a core does about 2e8 a second.

    It grows more slowly than the problem, since a larger campaign averages out more of its noise.
    """
    size = (instance.network.n_users + instance.network.n_edges) * len(instance.groups())
    return effort * _BASE_WORK * max(size / _BASE_SIZE, 0.2) ** _GROWTH
