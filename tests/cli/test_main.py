import subprocess
import sys

import pytest

import gridcarve
from gridcarve.cli import plan
from gridcarve.cli.main import COMMANDS, main
from gridcarve.errors import Fault, InfeasibleError, InputError

PLAN = ["plan", "study.yaml", "--out", "out"]


@pytest.fixture
def failing(monkeypatch):
    def fail_with(error):
        def run(_args):
            raise error

        monkeypatch.setattr(plan, "run", run)

    monkeypatch.delenv("GRIDCARVE_DEBUG", raising=False)
    return fail_with


@pytest.mark.parametrize("command", [[], *([name] for name in COMMANDS)], ids=str)
def test_help_loads_no_numerical_library(command):
    words = [sys.executable, "-X", "importtime", "-m", "gridcarve", *command, "--help"]
    done = subprocess.run(words, capture_output=True, text=True, check=True)
    imported = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert done.stdout.startswith("usage: gridcarve")
    assert "argparse" in imported
    assert not imported & {"numpy", "scipy", "pandas", "numba", "grpc", "google.protobuf"}


@pytest.mark.parametrize(
    ("words", "status", "text"),
    [(["--version"], 0, f"gridcarve {gridcarve.__version__}"), ([], 2, "required"), (["plann"], 2, "invalid choice")],
)
def test_the_command_line_is_checked(words, status, text, capsys):
    with pytest.raises(SystemExit) as leaving:
        main(words)
    assert leaving.value.code == status
    assert text in "".join(capsys.readouterr())


@pytest.mark.parametrize(
    ("error", "status", "message"),
    [
        (InputError.at("mode", "is wrong"), 2, "mode: is wrong"),
        (InfeasibleError("MG1 is short"), 3, "MG1 is short"),
        (KeyboardInterrupt(), 130, "interrupted"),
        (OSError(28, "No space left on device", "out/plan.json"), 1, "out/plan.json: No space left on device"),
        (OSError("cannot listen"), 1, "cannot listen"),
        (MemoryError(), 1, "out of memory"),
        (KeyError("bus"), 1, "internal error: KeyError: 'bus'. Set GRIDCARVE_DEBUG=1"),
    ],
)
def test_each_failure_has_its_status_and_one_line(failing, capsys, error, status, message):
    failing(error)
    assert main(PLAN) == status
    (line,) = capsys.readouterr().err.splitlines()
    assert line.startswith(f"gridcarve: {message}")


def test_a_long_list_of_faults_is_counted_and_cut(failing, capsys):
    failing(InputError(*(Fault(f"bus {i}", "is wrong") for i in range(2000))))
    assert main(PLAN) == 2
    lines = capsys.readouterr().err.splitlines()
    assert (lines[0], lines[-1], len(lines)) == ("gridcarve: 2,000 faults in the input:", "  and 1,950 more", 52)


def test_debugging_shows_an_internal_error_as_it_is(failing, monkeypatch):
    failing(KeyError("bus"))
    monkeypatch.setenv("GRIDCARVE_DEBUG", "1")
    with pytest.raises(KeyError):
        main(PLAN)
