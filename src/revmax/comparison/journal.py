"""Finished runs, each filed under a hash of all that it depends on, so that none is made twice."""

import hashlib
import json
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from revmax.comparison.runs import Status, Trial
from revmax.core.errors import InputError
from revmax.core.graph import Network
from revmax.core.version import __version__
from revmax.io.output import write_file

Row = dict[str, Any]
"""A run's columns of results.csv, and the limits that it had."""

_FORMAT = 1
_ALWAYS = {"status": str, "seconds": float | int, "memory": int, "time_limit": float | None}


class Journal:
    """With a path, it is written whole after each run, and read again by a later comparison."""

    def __init__(self, path: Path | None = None) -> None:
        self.path = path
        self.earlier = _read(path) if path and path.exists() else {}
        self._fresh: dict[str, Row] = {}

    def find(self, key: str, trial: Trial) -> Row | None:
        """The row that making this run would give again."""
        row = self._fresh.get(key) or self.earlier.get(key)
        if row is None or (row["status"] == Status.FAILED and key not in self._fresh):
            return None
        limit = trial.time_limit or float("inf")
        if row["status"] == Status.TIME:
            return row if limit == row["time_limit"] else None
        # Without --memory the limit is what is free, which is never quite the same.
        if row["status"] == Status.MEMORY and trial.memory > 1.1 * row["memory"]:
            return None
        return row if row["seconds"] <= limit or key in self._fresh else None

    def keep(self, key: str, trial: Trial, row: Row) -> Row:
        self._fresh[key] = row | {"memory": trial.memory, "time_limit": trial.time_limit}
        if self.path:
            write_file(
                self.path, json.dumps({"format": _FORMAT, "runs": self.earlier | self._fresh})
            )
        return self._fresh[key]


def network_digest(network: Network) -> str:
    """By content, since one file gives different networks under different options."""
    arrays = network._starts, network._sources, network._probabilities
    return _digest([_array_digest(array) for array in arrays])


def campaign_digest(campaign: dict[str, Any]) -> str:
    lists = [campaign[name] for name in ("costs", "required", "audiences")]
    distinct = {id(array): array for arrays in lists for array in arrays}
    digests = {identity: _array_digest(array) for identity, array in distinct.items()}
    ads = [(ad.name, ad.budget, ad.cpe, ad.max_seeds) for ad in campaign["advertisers"]]
    contents = [[digests[id(array)] for array in arrays] for arrays in lists]
    return _digest([ads, campaign["mixes"], contents, campaign["overrun_risk"]])


def key_of(trial: Trial, *context: object) -> str:
    """`context` is what else decides the figures: the digests, and where the run is made."""
    terms = trial.method, asdict(trial.settings), trial.seed, trial.draws, trial.coin_per_edge
    return _digest([__version__, *terms, *context])


def _digest(values: list[Any]) -> str:
    return hashlib.sha256(json.dumps(values).encode()).hexdigest()


def _array_digest(array: np.ndarray | None) -> str | None:
    return None if array is None else hashlib.sha256(np.ascontiguousarray(array).data).hexdigest()


def _read(path: Path) -> dict[str, Row]:
    try:
        record = json.loads(path.read_bytes())
        rows = record["runs"].values()
        if record["format"] == _FORMAT and all(
            isinstance(row[name], kind)  # type: ignore[arg-type]
            for row in rows
            for name, kind in _ALWAYS.items()
        ):
            return record["runs"]
    except OSError as error:
        raise InputError(f"Can't read {path}: {error.strerror}.") from None
    except (ValueError, TypeError, KeyError, AttributeError, RecursionError):
        pass
    raise InputError(
        f"{path} is not a record of runs that this revmax can resume. "
        "Delete it to start afresh, or give another --out."
    )
