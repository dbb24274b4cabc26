"""A commit is a task, and is tried again after a passing fault."""

import errno

import pytest
from support import archives

from nmri.errors import StoreError
from nmri.store.files import open_files

pytestmark = pytest.mark.usefixtures("services")


def commit_with_a_fault(monkeypatch, number, after_effect):
    """The first write of the archive's state fails with this `errno`. Returns the receipt."""
    from nmri.tasks import commit

    archives.commit(archives.measured("AAAA"))
    archive, kind = commit.FlowArchive(open_files("store"), list), type(open_files("store"))
    replace, faults = kind._replace, [OSError(number, "the disk's trouble")]

    def failing(files, key, *arguments):
        if key.endswith("state.json") and faults:
            if after_effect:
                replace(files, key, *arguments)
            raise faults.pop()
        return replace(files, key, *arguments)

    monkeypatch.setattr(kind, "_replace", failing)
    monkeypatch.setitem(commit.WRITING, "retry_delay_seconds", 0)
    return archive.commit([archives.measured("AAAA", value=0.5)], archive.state().commit)


@pytest.mark.parametrize("after_effect", [False, True])
def test_a_passing_fault_costs_nothing(monkeypatch, after_effect):
    receipt = commit_with_a_fault(monkeypatch, errno.EIO, after_effect)
    assert archives.series("AAAA") == ["0.5"] * 10 and not receipt.outranked


def test_a_full_disk_is_not_tried_again(monkeypatch):
    with pytest.raises(StoreError, match="the disk's trouble"):
        commit_with_a_fault(monkeypatch, errno.ENOSPC, after_effect=False)
    assert archives.series("AAAA") == ["0.3"] * 10
