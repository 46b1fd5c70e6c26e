"""Check the error bars against known answers: `python -m calibration [MODULE ...]`."""

import importlib
import sys
import warnings

import mcdist as mc

MODULES = ("means", "hierarchies", "beyond_means")


def main(names):
    warnings.simplefilter("ignore", mc.McdistWarning)  # they are counted in the tables
    failures = []
    with mc.cluster():
        for name in names or MODULES:
            failures += importlib.import_module(f"calibration.{name}").run()
    print("\n".join(["", *(f"FAILED {failure}" for failure in failures)]))
    print(f"{len(failures)} calibration checks failed")
    return int(bool(failures))


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
