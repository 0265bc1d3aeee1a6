import numpy as np
import pytest
from scipy.io import savemat

from gridcarve.readers.feeder import mat, matlab, read_feeder
from gridcarve.v1 import feeder_pb2
from tests.readers.feeder.samples import CASE, assert_is_the_sample, refusal, warned, write

END = len(CASE.splitlines()) + 1


def read(tmp_path, text):
    return read_feeder(write(tmp_path, "case.m", text))


@pytest.mark.parametrize(
    ("expression", "expected"),
    [
        ("[1 -2]", [[1, -2]]),
        ("[1 - 2]", [[-1]]),
        ("[1-2, 3 +4]", [[-1, 3, 4]]),
        ("[50/4 -50/4; 12/sqrt(4) (3)]", [[12.5, -12.5], [6, 3]]),
        ("[1 2 ... rest ignored\n 3]", [[1, 2, 3]]),
        ("[1 2 % it's a remark ];\n\n 3,4,\n]", [[1, 2], [3, 4]]),
        ("-2^2 + 2^-1 * 3", [[-2.5]]),
        ("2^3^2", [[64]]),
        ("1./[2 4] .* [1 2].^2", [[0.5, 1]]),
        ("[1:3]'", [[1], [2], [3]]),
        ("[.5 5. 1e-1 -Inf]", [[0.5, 5, 0.1, -np.inf]]),
        ("m(end, 1:end-1)", [[4, 5]]),
        ("[m; m(1, :) * sin(acos(0.6))]", [[1, 2, 3], [4, 5, 6], [0.8, 1.6, 2.4]]),
    ],
)
def test_expressions_mean_what_they_do_in_matlab(tmp_path, expression, expected):
    values = matlab.evaluate(tmp_path, f"m = [1 2 3; 4 5 6];\nmpc.x = {expression};")
    np.testing.assert_allclose(values["x"], expected)


@pytest.mark.parametrize(
    "text",
    [
        CASE,
        CASE.replace("mpc", "grid") + "end\n",
        CASE.replace("function mpc = small\n", ""),
        CASE.replace("mpc = small", "[baseMVA, bus, gen, branch] = small").replace("mpc.", ""),
        CASE.replace("\n", "\r\n").replace(";\r\n    ", "\r\n    "),
        CASE + "  %{\nmpc.bus(:, PD) = 0;\n  %}\nreturn\nmpc.bus(:, PD) = 0;",
        CASE.replace("0 0 0;\n];", "0 0 0;\n1 4 1 1 0 0 0 0 0 0 1\n];") + "mpc.branch(end, :) = [];",
        CASE.replace(
            "define_constants", "[~, ~, ~, ~, I, T, PD, QD, ...\n G, B, A, V, D, BASE_KV] = idx_bus; BR_R = 3, BR_X = 4"
        ),
    ],
    ids=["plain", "other name", "script", "version 1", "no semicolons", "block comment", "deleted row", "own indices"],
)
def test_ways_to_write_a_case(tmp_path, text):
    assert_is_the_sample(read(tmp_path, text))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_encodings(tmp_path, encoding):
    assert_is_the_sample(read_feeder(write(tmp_path, "CASE.M", f"% Süd\n{CASE}", encoding)))


@pytest.mark.parametrize(
    "statement",
    [
        "system('touch ran');",
        "mpc = scale_load(2, mpc);",
        "for k = 1:3, mpc.bus(k, PD) = 0; end",
        "if true",
        "mpc.bus(:, PD) *= 2;",
        "x = mpc.bus * mpc.bus;",
        "x = 2i;",
        "[a, b] = idx_other;",
        "[a, b] = idx_other x = 1;",
        "end, mpc.bus(:, PD) = 0;",
    ],
)
def test_a_statement_that_is_not_understood_is_refused_with_its_line(tmp_path, statement):
    assert f"case.m, line {END}: `{statement}` is not understood" in refusal(
        write(tmp_path, "case.m", CASE + statement)
    )


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (CASE.replace("3 1 800 300", "3 1 800"), "line 8: this row has 12 values and the first has 13"),
        (CASE[: CASE.index("    3 1 800")], "line 5: the file ends before"),
        (CASE.replace("3 1 800", "2 1 800"), "mpc.bus row 3: bus 2 is listed twice"),
        (CASE.replace("2 4 0.9", "2 9 0.9"), "mpc.branch row 3: there is no bus 9"),
        (CASE.replace("2 4 0.9", "2 2 0.9"), "joins bus 2 to itself"),
        (CASE.replace("800", "NaN"), "mpc.bus row 3: PD is not a number"),
        (CASE.replace("1 3 0 0", "1 1 0 0"), "Give the substation's bus type 3"),
        (CASE.replace("mpc.gen", "gen"), "no matrix mpc.gen"),
        (CASE.replace(" 100 1 10 0]", "]"), "mpc.gen: it needs 9 columns"),
        (CASE + "mpc.baseMVA = 0;", "baseMVA must be one positive number"),
        (CASE + "mpc.bus(9, PD) = 1;", "not a whole number from 1 to 4"),
        (CASE + "mpc.bus(:, PD) = [1 2];", "differ in size"),
        (CASE + f"x = {'(' * 5000}1;", "nested more than 32 deep"),
        (CASE + "x = 1:1e12;", "far more numbers"),
        (CASE + "x = 1;" + "x = [x x];" * 60, "far more numbers"),
    ],
    ids=lambda value: "" if "\n" in value else value,
)
def test_faults_name_their_place(tmp_path, text, message):
    assert message in refusal(write(tmp_path, "case.m", text))


def test_kinds_of_branch_and_their_ids(tmp_path):
    more = "mpc.branch = [mpc.branch; 2 3 0 0 0 0 0 0 0 0 1; 1 2 0 0.1 0 5 0 0 0.98 30 1]; mpc.bus(4, BASE_KV) = 0.4;"
    branches = read(tmp_path, CASE + more).feeder.branches
    assert [(branch.id, feeder_pb2.BranchKind.Name(branch.kind)[12:]) for branch in branches] == [
        ("1-2", "LINE"),
        ("2-3", "LINE"),
        ("2-4", "TRANSFORMER"),
        ("3-4", "TRANSFORMER"),
        ("2-3 (2)", "SWITCH"),
        ("1-2 (2)", "TRANSFORMER"),
    ]
    assert (branches[-1].tap_ratio, branches[-1].shift_degrees, branches[-1].rating_mva) == (0.98, 30, 5)


def test_generation_is_classified_and_the_rest_is_named(tmp_path):
    case = read(
        tmp_path,
        CASE
        + "mpc.gen = [mpc.gen; 2 0.1 0 0 0 1 1 1 0.3 0; 3 0.2 0 0 0 1 1 1 0.2 0; 4 0.1 0 0 0 1 1 1 1 0];"
        + "mpc.genfuel = {'ng'; 'solar'; 'wind'; 'unknown'}; mpc.dcline = [1 2 1];",
    )
    assert [(unit.kind, unit.installed_mw) for unit in case.feeder.generation] == [
        (feeder_pb2.GENERATION_KIND_PV, 0.3),
        (feeder_pb2.GENERATION_KIND_WIND, 0.2),
        (feeder_pb2.GENERATION_KIND_CONSTANT, 0),
    ]
    assert warned(case, "all year: gen 4.")
    assert warned(case, "not modelled", "dcline")


def test_an_isolated_bus_is_cut_off(tmp_path):
    branches = read(tmp_path, CASE + "mpc.bus(3, BUS_TYPE) = NONE;").feeder.branches
    assert [branch.id for branch in branches if branch.open_at_from] == ["2-3", "3-4"]


def test_mat_files(tmp_path):
    case, path = matlab.evaluate(tmp_path, CASE), tmp_path / "case.mat"
    savemat(path, {"mpc": case}, do_compression=True)
    assert_is_the_sample(read_feeder(path))
    for variables in ({"other": case | {"genfuel": np.array(["ng"], dtype=object)}}, case):
        savemat(path, variables)
        assert_is_the_sample(mat.read(path))
    savemat(path, {"a": case, "b": case})
    assert "several cases: a, b" in refusal(path, mat.read)
    path.write_bytes(path.read_bytes()[:300])
    assert "damaged" in refusal(path)
    path.write_bytes(b"MATLAB 7.3".ljust(124) + b"\0\2IM")
    assert "'-v7'" in refusal(path, mat.read)
