import shutil

import pytest
from google.protobuf import json_format

from gridcarve import Study, load_study
from gridcarve.cli.main import main
from tests.readers.files import EXAMPLE


@pytest.mark.parametrize(
    ("name", "parse"), [("a.binpb", Study.FromString), ("a.JSON", lambda text: json_format.Parse(text, Study()))]
)
def test_the_message_is_the_whole_study(tmp_path, name, parse):
    assert main(["pack", str(EXAMPLE / "realistic.yaml"), f"--out={tmp_path / 'new' / name}"]) == 0
    assert parse((tmp_path / "new" / name).read_bytes()) == load_study(EXAMPLE / "realistic.yaml")


@pytest.mark.parametrize("name", ["study.yaml", "year.csv", "branches.csv"])
def test_it_overwrites_none_of_the_studys_files(tmp_path, name, capsys):
    shutil.copytree(EXAMPLE, tmp_path, dirs_exist_ok=True)
    assert main(["pack", str(tmp_path / "study.yaml"), f"--out={tmp_path / name}"]) == 2
    assert "own files" in capsys.readouterr().err
    assert (tmp_path / name).read_bytes() == (EXAMPLE / name).read_bytes()
