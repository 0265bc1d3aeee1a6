from tests.compatibility.surface import current, pinned


def test_nothing_public_has_gone_and_nothing_has_become_public_by_accident():
    now = current()
    assert sorted(pinned() - now) == [], "users rely on these: keep them working"
    assert sorted(now - pinned()) == [], "to promise these for good, run python -m tests.compatibility.surface"
