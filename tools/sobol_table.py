"""Convert SciPy's copy of Joe and Kuo's table to package data: `python tools/sobol_table.py`."""

from importlib.resources import files
from pathlib import Path

import numpy as np

TARGET = Path(__file__).parents[1] / "mcdist/sampling/data/joe_kuo.npz"

if __name__ == "__main__":
    with np.load(str(files("scipy.stats") / "_sobol_direction_numbers.npz")) as table:
        np.savez_compressed(
            TARGET,
            polynomials=table["poly"].astype("<u4"),
            initial_numbers=table["vinit"].astype("<u4"),
        )
