"""MATPOWER cases in MATLAB's binary format."""

import io
import warnings
from pathlib import Path
from typing import Any

import numpy as np
from scipy.io import loadmat

from gridcarve.errors import InputError
from gridcarve.readers.feeder.draft import FeederFile
from gridcarve.readers.feeder.matpower import read_case
from gridcarve.readers.text import read_bytes


def read(path: Path) -> FeederFile:
    data = read_bytes(path)
    try:
        with warnings.catch_warnings(action="ignore"):
            variables = loadmat(io.BytesIO(data), simplify_cells=True)
    except NotImplementedError:
        raise InputError.at(path, "this is MATLAB's format 7.3. Save it with save(FILE, 'mpc', '-v7').") from None
    except Exception:  # SciPy lets through whatever goes wrong in a damaged file.
        raise InputError.at(path, "this is no .mat file, or a damaged one. Save the case again.") from None
    cases = {name: value for name, value in variables.items() if isinstance(value, dict) and "bus" in value}
    if len(cases) > 1 and "mpc" not in cases:
        raise InputError.at(path, f"it holds several cases: {', '.join(cases)}. Name the one to read mpc.")
    case = cases.get("mpc") or next(iter(cases.values()), variables)
    return read_case(path, {name: _value(value) for name, value in case.items() if not name.startswith("__")})


def _value(stored: Any) -> Any:
    """As the text of a case would give it: a matrix, or a list of cells."""
    if isinstance(stored, int | float):
        return np.array([[stored]])
    if isinstance(stored, str) or (isinstance(stored, np.ndarray) and stored.dtype.kind in "OU"):
        return np.ravel(stored).tolist()
    return stored
