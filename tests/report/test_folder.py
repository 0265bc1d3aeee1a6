import hashlib
from pathlib import Path

import pytest

from gridcarve.errors import InputError
from gridcarve.report.folder import replacing


def publish(directory, files, kind="plan"):
    with replacing(directory, kind) as staging:
        for name, text in files.items():
            (staging / name).parent.mkdir(exist_ok=True)
            (staging / name).write_text(text)


def contents(directory, pattern="[!.]*"):
    return {p.relative_to(directory).as_posix(): p.is_file() and p.read_text() for p in directory.rglob(pattern)}


def test_leftovers_go_and_the_users_files_stay(tmp_path):
    (tmp_path / "dispatch.csv").write_text("the user's own")
    publish(tmp_path, {"plan.json": "1", "old.csv": "1", "plan.xlsx": "1", "a/plan.json": "1", "b/plan.json": "1"})
    (tmp_path / "plan.xlsx").write_text("annotated since")
    (tmp_path / "b/notes.txt").write_text("mine")
    publish(tmp_path, {"plan.json": "2"})
    assert contents(tmp_path) == {
        "plan.json": "2",
        "dispatch.csv": "the user's own",
        "plan.xlsx": "annotated since",
        "b": False,
        "b/notes.txt": "mine",
    }


def test_a_sweep_leaves_a_plan_alone(tmp_path):
    publish(tmp_path, {"plan.json": "1"})
    publish(tmp_path, {"sweep.csv": "2"}, "sweep")
    assert contents(tmp_path) == {"plan.json": "1", "sweep.csv": "2"}


def test_a_failure_while_writing_changes_nothing(tmp_path):
    publish(tmp_path, {"plan.json": "1"})
    before = contents(tmp_path, "*")
    with pytest.raises(KeyboardInterrupt), replacing(tmp_path, "plan") as staging:
        (staging / "plan.json").write_text("2")
        raise KeyboardInterrupt
    assert contents(tmp_path, "*") == before


def test_a_failure_leaves_no_new_folder(tmp_path):
    with pytest.raises(KeyboardInterrupt), replacing(tmp_path / "out", "plan"):
        raise KeyboardInterrupt
    assert not contents(tmp_path, "*")


@pytest.mark.parametrize("failing_move", range(6))
def test_a_failure_at_any_move_is_undone(tmp_path, monkeypatch, failing_move):
    publish(tmp_path, {"plan.json": "1", "dispatch.csv": "1"})
    before, moves, replace = contents(tmp_path, "*"), iter(range(100)), Path.replace

    def locked(source, target):
        if next(moves) == failing_move:
            raise PermissionError("open in Excel")
        return replace(source, target)

    monkeypatch.setattr(Path, "replace", locked)
    with pytest.raises(PermissionError):
        publish(tmp_path, {"plan.json": "2", "report.html": "2"})
    assert contents(tmp_path, "*") == before


def test_the_record_cannot_reach_outside_the_folder(tmp_path):
    (tmp_path / "out").mkdir()
    (tmp_path / "other").write_text("x")
    checksum = hashlib.sha256(b"x").hexdigest()
    (tmp_path / "out/.plan.sha256").write_text(f"{checksum}  ../other\n{checksum}  {tmp_path}/other\nnonsense\n")
    publish(tmp_path / "out", {"plan.json": "1"})
    assert (tmp_path / "other").read_text() == "x"


def test_a_file_or_folder_in_the_way_is_refused(tmp_path):
    (tmp_path / "file").write_text("x")
    (tmp_path / "plan.json").mkdir()
    with pytest.raises(InputError, match="file: is not a folder"):
        publish(tmp_path / "file/out", {"plan.json": "1"})
    with pytest.raises(InputError, match=r"plan\.json: is a folder"):
        publish(tmp_path, {"plan.json": "1"})
    assert contents(tmp_path, "*") == {"file": "x", "plan.json": False}
