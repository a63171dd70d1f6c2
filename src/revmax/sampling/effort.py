"""How much work a run may do. Work is counted, never timed, so that a seed fixes the result."""

from revmax.model.instance import Instance

_WORK_AT_CACHE, _SIZE_AT_CACHE = 480e6, 200_000
_GROWTH_BELOW, _GROWTH_ABOVE = 0.8, 0.38
_WORK_BY_USERS, _GROWTH_BY_USERS = 3e5, 0.7
_SMALLEST_SIZE = 5000


def work_allowed(instance: Instance, effort: float) -> float:
    """The users visited plus the edges picked, over all samples; a core does 1e8 to 3e8 a second.

    It grows more slowly than the problem, since a larger campaign averages out more of its noise,
    and more slowly still once the graph outgrows the cache, which makes each unit dearer. But
    telling users apart takes some sets for each, so many users get more.
    """
    size = (instance.network.n_users + instance.network.n_edges) * len(instance.groups())
    ratio = max(size, _SMALLEST_SIZE) / _SIZE_AT_CACHE
    by_size = _WORK_AT_CACHE * ratio ** (_GROWTH_BELOW if ratio < 1 else _GROWTH_ABOVE)
    return effort * max(by_size, _WORK_BY_USERS * instance.network.n_users**_GROWTH_BY_USERS)
