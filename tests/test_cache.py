import numpy as np
import pytest

from fatigue_lab import cache
from fatigue_lab.cache import Cache
from fatigue_lab.portable.sharing import cached


def fetch(store, key, value, data="data"):
    with store.active():
        return cached((data, key), lambda: np.full(1000, float(value)), disk=True)[0]


def test_entries_are_keyed_by_data_settings_and_code(tmp_path, monkeypatch):
    store = Cache(tmp_path, 10**6)
    assert [fetch(store, "a", 1), fetch(store, "a", 2), fetch(store, "b", 3)] == [1, 1, 3]
    assert fetch(store, "a", 4, data="other") == 4
    monkeypatch.setattr(cache, "code_version", lambda: "next")
    assert fetch(store, "a", 5) == 5


@pytest.mark.parametrize("damage", [lambda b: b[:50], lambda b: b[:-1] + b"x", lambda b: b""])
def test_a_damaged_entry_is_computed_again(tmp_path, damage):
    store = Cache(tmp_path, 10**6)
    fetch(store, "a", 1)
    (path,) = tmp_path.iterdir()
    path.write_bytes(damage(path.read_bytes()))
    assert [fetch(store, "a", 2), fetch(store, "a", 3)] == [2, 2]


def test_only_its_owner_can_read_an_entry(tmp_path):
    fetch(Cache(tmp_path / "new/cache", 10**6), "a", 1)
    (path,) = (tmp_path / "new/cache").iterdir()
    assert path.stat().st_mode & 0o077 == 0


def test_trimming_keeps_the_bound_and_spares_other_files(tmp_path):
    (tmp_path / "notes.txt").write_text("x" * 50_000)
    store = Cache(tmp_path, 30_000)
    for key in range(10):
        fetch(store, key, key)
    assert len(list(tmp_path.glob("*.stage"))) == 3
    assert (tmp_path / "notes.txt").exists()


def test_an_unwritable_cache_fails_nothing(tmp_path):
    (tmp_path / "file").write_text("")
    store = Cache(tmp_path / "file/cache", 10**6)
    assert [fetch(store, "a", 1), fetch(store, "a", 2)] == [1, 2]


def test_memory_keeps_what_was_used_last_up_to_its_bound():
    computed = []

    def large(key):
        return cached(key, lambda: computed.append(key) or np.empty(120 * 10**6, dtype=np.int8))

    with Cache().active():
        for key in "abcadab":
            large(key)
    assert computed == list("abcdb")


def test_arrays_that_pass_through_memory_leave_what_was_learned_from_them():
    with Cache().active():
        cached("learned", lambda: "once")
        for person in range(10):
            cached(person, lambda: np.empty(100 * 10**6, dtype=np.int8), disk=True)
        assert cached("learned", lambda: "again") == "once"


def test_what_is_kept_for_one_command_serves_no_other(tmp_path):
    def kept(store, value):
        with store.active():
            return cached("step", lambda: np.array([value]), disk="this command")[0]

    first = Cache(tmp_path, 10**6)
    assert [kept(first, 1), kept(first, 2), kept(Cache(tmp_path, 10**6), 3)] == [1, 1, 3]


def test_only_a_commands_own_units_of_work_share_memory():
    def stored(store, value, keep):
        with store.active(keep=keep):
            return cached("key", lambda: value)

    first, second = Cache(), Cache()
    assert [stored(first, 1, False), stored(first, 2, True), stored(first, 3, True)] == [1, 2, 2]
    assert stored(second, 4, True) == 4
