import errno
import os
import stat
import subprocess
import sys
import threading

import pytest

from r2p_cli.errors import InputError
from r2p_cli.files import atomic_write, check_writable, refuse_overwriting

posix = pytest.mark.skipif(os.name != "posix", reason="needs POSIX files")


@pytest.fixture
def old(tmp_path):
    path = tmp_path / "out.csv"
    path.write_bytes(b"old")
    return path


def test_the_old_file_stands_until_the_new_one_is_whole(old):
    with atomic_write(old) as file:
        file.write(b"new")
        file.flush()
        assert old.read_bytes() == b"old"
    assert old.read_bytes() == b"new"
    assert list(old.parent.iterdir()) == [old]


@pytest.mark.parametrize(
    ("raised", "seen", "words"),
    [
        (KeyboardInterrupt(), KeyboardInterrupt, None),
        (OSError(errno.ENOSPC, "No space left on device"), InputError, r"out\.csv: No space"),
    ],
)
def test_a_failure_leaves_the_old_file_and_nothing_else(old, raised, seen, words):
    with pytest.raises(seen, match=words), atomic_write(old) as file:
        file.write(b"half")
        raise raised
    assert old.read_bytes() == b"old"
    assert list(old.parent.iterdir()) == [old]


def test_a_process_that_dies_while_writing_leaves_the_old_file(old):
    script = (
        "import os, sys; from r2p_cli.files import atomic_write\n"
        "with atomic_write(sys.argv[1]) as file: file.write(b'half'); file.flush(); os._exit(9)"
    )
    assert subprocess.run([sys.executable, "-c", script, old]).returncode == 9
    assert old.read_bytes() == b"old"


def test_of_two_writers_at_once_the_last_to_finish_wins_whole(old):
    with atomic_write(old) as first, atomic_write(old) as second:
        first.write(b"first")
        second.write(b"second one")
    assert old.read_bytes() == b"first"


@posix
def test_permissions_are_the_old_files_or_the_usual_ones(old):
    usual, new = old.stat().st_mode, old.with_name("new.csv")
    old.chmod(0o640)
    for path in (old, new):
        with atomic_write(path) as file:
            file.write(b"new")
    assert stat.S_IMODE(old.stat().st_mode) == 0o640
    assert new.stat().st_mode == usual


@posix
def test_a_link_stays_a_link(old):
    link = old.with_name("link.csv")
    link.symlink_to(old)
    with atomic_write(link) as file:
        file.write(b"new")
    assert link.is_symlink()
    assert old.read_bytes() == b"new"


@posix
def test_a_fifo_is_written_through(tmp_path):
    fifo, received = tmp_path / "fifo", []
    os.mkfifo(fifo)
    check_writable(fifo)
    reader = threading.Thread(target=lambda: received.append(fifo.read_bytes()), daemon=True)
    reader.start()
    with atomic_write(fifo) as file:
        file.write(b"rows")
    reader.join(10)
    assert received == [b"rows"]
    assert fifo.is_fifo()


def test_an_unwritable_place_is_refused_up_front(tmp_path):
    with pytest.raises(InputError, match="does not exist"):
        check_writable(tmp_path / "absent" / "model.json")
    with pytest.raises(InputError, match="is a folder"):
        check_writable(tmp_path)
    check_writable(tmp_path / "model.json")
    assert not list(tmp_path.iterdir())


def test_an_input_is_not_overwritten_under_another_name(old):
    alias = old.with_name("alias.csv")
    os.link(old, alias)
    refuse_overwriting(old.with_name("other.csv"), [old])
    with pytest.raises(InputError, match="is the input"):
        refuse_overwriting(alias, [old])
