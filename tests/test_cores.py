from contextvars import copy_context

import pytest

from reactag import cores


@pytest.mark.parametrize(
    ("groups", "files", "expected"),
    [
        ("0::/", {"cpu.max": "150000 100000"}, 2),
        ("0::/", {"cpu.max": "max 100000"}, None),
        ("0::/a/b", {"a/cpu.max": "300000 100000", "a/b/cpu.max": "800000 100000"}, 3),
        ("0::/not/mounted", {"cpu.max": "50000 100000"}, 1),
        (
            "3:memory:/\n2:cpu:/a",
            {"cpu/a/cpu.cfs_quota_us": "400000", "cpu/a/cpu.cfs_period_us": "100000"},
            4,
        ),
        ("2:cpu:/", {"cpu/cpu.cfs_quota_us": "-1", "cpu/cpu.cfs_period_us": "100000"}, None),
        ("", {}, None),
    ],
)
def test_the_tightest_quota_of_either_version_of_cgroups_counts(tmp_path, groups, files, expected):
    for name, text in (files | {"groups": groups}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text + "\n" * bool(text))
    assert cores._quota(str(tmp_path / "groups"), str(tmp_path)) == expected


def test_the_affinity_the_quota_and_the_users_limit_each_bound_the_cores(monkeypatch):
    monkeypatch.setattr("os.sched_getaffinity", lambda _: {0, 2, 4, 6}, raising=False)
    monkeypatch.setattr(cores, "_quota", lambda: None)
    assert cores.usable() == 4
    monkeypatch.setattr(cores, "_quota", lambda: 3)
    assert cores.usable() == 3
    (context := copy_context()).run(cores.limit.set, 1)
    assert context.run(cores.usable) == 1
