import pytest

from gridcarve.readers.study import load_study


@pytest.fixture
def ontario(shared):
    return shared / "data/profiles/ontario_2020.csv"


@pytest.fixture
def study_from(tmp_path):
    """Reads a study of a feeder file and a year file, with more keys as YAML."""

    def read(feeder, year, keys=""):
        path = tmp_path / "study.yaml"
        path.write_text(f"feeder: '{feeder}'\nyears: ['{year}']\n{keys}")
        return load_study(path)

    return read
