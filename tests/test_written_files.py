"""The binary graph file, and writing that never damages an earlier result."""

import errno
import hashlib
import signal
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from inputs import edges_of, read

from revmax import read_network
from revmax.api.network import graph_of
from revmax.core.errors import InputError
from revmax.io.graphs.binary import write_binary
from revmax.io.output import check_writable, write_file, write_files

NETWORK = read("source,target,sport,music\na,b,0.1,0.2\nc,b,0.3,0.4\nb,a,0.5,0.6\n")


@pytest.fixture
def path(tmp_path):
    write_binary(NETWORK, tmp_path / "graph.rvx")
    return tmp_path / "graph.rvx"


@pytest.mark.parametrize("network", [NETWORK, read("5 1\n1 9\n"), read("1 1 0.5\n")])
def test_a_binary_graph_reads_back_without_a_copy(path, network):
    write_binary(network, path)
    back = graph_of(read_network(path))
    assert (edges_of(back), back.topics) == (edges_of(network), network.topics)
    assert back.users.equals(network.users)
    assert back.starts.flags.writeable and not back.starts.flags.owndata
    assert back.reading.sha256 == hashlib.sha256(path.read_bytes()).hexdigest()


def test_a_binary_graph_takes_other_probabilities_but_keeps_its_edges(path):
    assert edges_of(read_network(path, probabilities="music"))["a", "b"] == 0.2
    assert edges_of(read_network(path, probabilities="weighted-cascade"))["a", "b"] == 0.5
    with pytest.raises(InputError, match="settled when it was converted"):
        read_network(path, reverse=True)


def test_every_truncation_is_refused_by_name(path):
    data = path.read_bytes()
    for size in range(8, len(data), 7):
        with pytest.raises(InputError, match=r"input\.csv is truncated"):
            read(data[:size])


def test_a_newer_or_altered_file_is_refused(path):
    data = path.read_bytes()
    with pytest.raises(InputError, match="newer version 2"):
        read(data[:8] + b"\2" + data[9:])
    with pytest.raises(InputError, match="checksum"):
        read(data.replace(np.float64(0.3).tobytes(), np.float64(0.9).tobytes()))


@pytest.mark.parametrize(
    "fault",
    [
        {"sources": [1, 0, 3]},
        {"sources": [1, 2, 0]},
        {"sources": [0, 0, 2]},
        {"starts": [0, 4, 3, 3]},
        {"starts": [0, 1, 2, 2]},
        {"probabilities": [[0.1, 0.2, np.nan], [0, 0, 0]]},
    ],
)
def test_bad_indices_under_a_right_checksum_are_refused(path, fault):
    write_binary(replace(NETWORK, **{key: np.array(value) for key, value in fault.items()}), path)
    with pytest.raises(InputError, match="is damaged"):
        read_network(path)


def listing(folder):
    return {path.name: path.read_text() for path in folder.iterdir()}


@pytest.mark.parametrize(
    ("failure", "raised"),
    [
        (OSError(errno.ENOSPC, "No space left"), InputError),
        (KeyboardInterrupt(), KeyboardInterrupt),
    ],
)
def test_a_failed_write_changes_nothing(tmp_path, failure, raised):
    def fail(file):
        file.write(b"half")
        raise failure

    write_files(tmp_path, {"a": "old a", "b": b"old b"})
    for folder in (tmp_path, tmp_path / "new" / "deep"):
        with pytest.raises(raised):
            write_files(folder, {"a": "new a", "b": fail})
    assert listing(tmp_path) == {"a": "old a", "b": "old b"}


def test_a_failed_rename_puts_the_old_files_back(tmp_path, monkeypatch):
    def rename(self, target, real=Path.replace):
        if target.name == "c":
            raise PermissionError(errno.EACCES, "It is open in a spreadsheet")
        return real(self, target)

    write_files(tmp_path, {"a": "old", "c": "old"})
    monkeypatch.setattr(Path, "replace", rename)
    with pytest.raises(InputError, match="open in a spreadsheet"):
        write_files(tmp_path, dict.fromkeys("abc", "new"))
    assert listing(tmp_path) == {"a": "old", "c": "old"}


def test_ctrl_c_waits_for_the_renames(tmp_path, monkeypatch):
    def rename(self, target, real=Path.replace):
        signal.raise_signal(signal.SIGINT)
        return real(self, target)

    monkeypatch.setattr(Path, "replace", rename)
    earlier = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            write_files(tmp_path, dict.fromkeys("ab", "new"))
    finally:
        signal.signal(signal.SIGINT, earlier)
    assert listing(tmp_path) == {"a": "new", "b": "new"}


def test_places_that_cannot_be_written(tmp_path):
    write_file(tmp_path / "file", "text")
    for place, folder in (("file", True), ("file/below", True), (".", False)):
        with pytest.raises(InputError):
            check_writable(tmp_path / place, folder)
    check_writable(tmp_path / "new" / "deep", True)
    assert listing(tmp_path) == {"file": "text"}
