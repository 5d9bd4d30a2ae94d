import errno
import io
import os
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest

from r2p_cli.errors import InputError
from r2p_cli.model import store
from r2p_cli.model.document import dumps
from r2p_cli.model.store import check_model_destination, read_estimator, read_model, save
from tests.model.documents import model, typed

posix_only = pytest.mark.skipif(sys.platform == "win32", reason="needs links, pipes or locks")


@pytest.fixture
def path(tmp_path):
    put(b"old", tmp_path / "model.json")
    return tmp_path / "model.json"


def put(payload, path):
    save(typed(model(1, payload=payload)), payload, path)


def stored(path):
    return read_estimator(read_model(str(path)).estimator, path)


def estimator_of(path):
    return path.with_name(read_model(str(path)).estimator.file)


def test_a_refit_leaves_only_the_new_model(path):
    put(b"new", path)
    put(b"new", path)
    assert stored(path) == b"new"
    assert set(path.parent.iterdir()) == {path, estimator_of(path)}


def test_an_estimator_stays_while_a_copy_of_the_model_names_it(path):
    backup = path.with_name("model.bak")
    backup.write_bytes(path.read_bytes())
    put(b"new", path)
    assert stored(backup) == b"old"


def test_the_model_is_whole_after_every_step_of_a_save(path, monkeypatch):
    seen = []

    def watched(action):
        def run(*arguments, **options):
            action(*arguments, **options)
            seen.append(stored(path))

        return run

    monkeypatch.setattr(os, "replace", watched(os.replace))
    monkeypatch.setattr(os, "unlink", watched(os.unlink))
    put(b"new", path)
    assert set(seen) == {b"old", b"new"}


@pytest.mark.parametrize("failing", [".estimator", ".json"])
def test_a_full_disk_leaves_the_old_model_and_nothing_else(path, monkeypatch, failing):
    before, replace = set(path.parent.iterdir()), os.replace

    def full(source, target):
        if str(target).endswith(failing):
            raise OSError(errno.ENOSPC, "No space left on device")
        replace(source, target)

    monkeypatch.setattr(os, "replace", full)
    with pytest.raises(InputError, match="No space"):
        put(b"new", path)
    assert stored(path) == b"old"
    assert set(path.parent.iterdir()) == before


@posix_only
def test_runs_at_once_leave_one_whole_model(path):
    payloads = [b"a", b"b", b"c", b"d"]
    for _ in range(5):
        with ThreadPoolExecutor(4) as pool:
            list(pool.map(put, payloads, [path] * 4))
        assert stored(path) in payloads
        assert set(path.parent.iterdir()) == {path, estimator_of(path)}


def test_a_replaced_model_cannot_have_another_file_removed(path):
    notes = path.with_name("notes.txt")
    notes.write_text("keep")
    path.write_text(path.read_text().replace(estimator_of(path).name, notes.name))
    put(b"new", path)
    assert notes.exists()


def test_only_an_empty_file_or_a_model_may_be_overwritten(path):
    other = path.with_name("package.json")
    other.touch()
    check_model_destination(other)
    other.write_text('{"name": "app"}')
    with pytest.raises(InputError, match="not an r2p model"):
        put(b"new", other)
    with pytest.raises(InputError, match="is the input"):
        check_model_destination(path, [path])
    with pytest.raises(InputError, match="does not exist"):
        check_model_destination(path.parent / "absent" / "model.json")


def test_an_estimator_that_is_absent_damaged_or_too_large(path, monkeypatch):
    estimator_of(path).write_bytes(b"other")
    with pytest.raises(InputError, match="hash does not match"):
        stored(path)
    monkeypatch.setattr(store, "MAX_ESTIMATOR_BYTES", 4)
    with pytest.raises(InputError, match="over the limit"):
        stored(path)
    estimator_of(path).unlink()
    assert stored(path) is None


@posix_only
def test_an_estimator_is_not_read_through_a_link(path, tmp_path_factory):
    outside = estimator_of(path).rename(tmp_path_factory.mktemp("outside") / "file")
    estimator_of(path).symlink_to(outside)
    with pytest.raises(InputError, match="is a link"):
        stored(path)


@posix_only
def test_a_link_to_a_model_finds_the_estimator_beside_the_real_file(path, tmp_path_factory):
    link = tmp_path_factory.mktemp("links") / "latest.json"
    link.symlink_to(path)
    put(b"new", link)
    assert stored(link) == stored(path) == b"new"


@posix_only
def test_a_model_is_read_from_standard_input_or_a_pipe(monkeypatch):
    data = dumps(model(1)).encode()
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(data)))
    assert read_model("-") == typed(model(1))
    reader, writer = os.pipe()
    os.write(writer, data)
    os.close(writer)
    assert read_model(f"/dev/fd/{reader}") == typed(model(1))
    os.close(reader)


def test_a_missing_model_is_named(tmp_path):
    with pytest.raises(InputError, match=r"absent\.json"):
        read_model(str(tmp_path / "absent.json"))


@posix_only
def test_a_new_estimator_file_is_as_private_as_its_model(path):
    path.chmod(0o600)
    put(b"new", path)
    assert [each.stat().st_mode & 0o777 for each in (path, estimator_of(path))] == [0o600] * 2


@posix_only
def test_an_estimator_file_stays_readable_for_another_model_that_names_it(path):
    put(b"old", public := path.with_name("public.json"))
    public.chmod(0o644)
    path.chmod(0o600)
    put(b"old", path)
    assert estimator_of(public).stat().st_mode & 0o777 == 0o644
