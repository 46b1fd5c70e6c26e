import csv
import json
import sys

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from mcdist.studies.export import export

CELL = ("method", "damped", "case", "n", "seed")
SHAPE = (2, 2, 3, 2, 2)


@pytest.fixture
def study():
    rng = np.random.default_rng(0)
    value = rng.normal(size=(*SHAPE, 3)) * 10.0 ** rng.integers(-300, 300, (*SHAPE, 3))
    value[0, 0, 0, 0, 0] = np.nan, np.inf, -np.inf
    error = np.full(SHAPE, "", dtype=np.dtypes.StringDType())
    error[1, 1, 2, 1, 1] = 'ValueError: "µ", twice\nover'
    flags = {"flag_values": [0, 1, 2], "flag_meanings": "pending done failed"}
    return xr.Dataset(
        {
            "value": ((*CELL, "t"), value),
            "evaluations": (CELL, rng.integers(2**62, size=SHAPE)),
            "converged": (CELL, rng.random(SHAPE) < 0.5),
            "status": (CELL, rng.integers(3, size=SHAPE, dtype=np.int8), flags),
            "error": (CELL, error),
            "level_mean": (("level", *CELL, "t"), rng.normal(size=(2, *SHAPE, 3))),
        },
        {
            "method": np.array(["mc", "qmc"], dtype=object),
            "damped": [False, True],
            "case": [0, 1, 2],
            "k": ("case", [-0.1, 0.2, 1 / 3]),
            "soil": ("case", np.array(["löss", "a,b", "clay"], dtype=np.dtypes.StringDType())),
            "n": [64, 128],
            "seed": [0, 1],
            "t": [0.0, 0.5, 1.0],
            "level": [0, 2],
        },
        {"format": 1, "definition": json.dumps({"model": "code 3fa9"}), "confidence": 0.95},
    )


def rows_of(path):
    with open(path, newline="", encoding="utf-8") as file:
        return list(csv.reader(file))


@pytest.mark.parametrize("fields_at_once", [1, 100, 10**6])
def test_csv_has_a_row_for_each_cell_and_output(study, tmp_path, monkeypatch, fields_at_once):
    monkeypatch.setattr(sys.modules[export.__module__], "_FIELDS_AT_ONCE", fields_at_once)
    export(study, tmp_path / "study.csv")
    floats = ["k", "value", "level_mean[level=0]", "level_mean[level=2]"]
    exactly = dict.fromkeys(floats, lambda field: float(field or "nan"))
    table = pd.read_csv(tmp_path / "study.csv", converters=exactly).fillna({"error": ""})
    assert " ".join(table) == (
        "method damped case k soil n seed t value evaluations converged status error "
        "level_mean[level=0] level_mean[level=2]"
    )
    for level in (0, 2):
        expected = study.sel(level=level, drop=True).to_dataframe([*CELL, "t"]).reset_index()
        for name, column in expected.items():
            heading = f"level_mean[level={level}]" if name == "level_mean" else name
            assert_array_equal(table[heading].tolist(), column.tolist(), strict=True)


def test_csv_of_a_selection(study, tmp_path):
    path = tmp_path / "study.csv"
    export(study.isel(dict.fromkeys([*CELL, "t"], 1)), path)
    header, row = rows_of(path)
    assert dict(zip(header, row, strict=True)).items() >= {("method", "qmc"), ("soil", "a,b")}
    export(study.isel(seed=[]), path)
    assert len(rows_of(path)) == 1


@pytest.mark.parametrize("text", ["=1+1", "+1", "-1", "@SUM(A1)", " =1", "\t=1", "\r=1", "a;=1"])
def test_text_is_never_a_formula_and_numbers_stay_numbers(tmp_path, text):
    ds = xr.Dataset(
        {"value": (text, [-1.5]), "error": (text, [text]), text + "x": ((text, "m"), [[-2]])},
        {text: [text], "m": [text], "mixed": (text, np.array([-3], dtype=object))},
    )
    export(ds, tmp_path / "study.csv")
    header, row = rows_of(tmp_path / "study.csv")
    assert row[1:3] + row[4:] == ["-3", "-1.5", "-2"]
    for field in [*header, row[0], row[3]]:
        assert not any(part.lstrip().startswith(tuple("=+-@")) for part in field.split(";"))
    assert row[0].replace("'", "") == text


@given(st.text(st.characters(exclude_characters="'\0", codec="utf-8")), st.floats(allow_nan=False))
def test_any_text_and_float_read_back(tmp_path_factory, text, number):
    path = tmp_path_factory.getbasetemp() / "any.csv"
    export(xr.Dataset({"value": number, "error": text}), path)
    [_, (value, error)] = rows_of(path)
    assert (float(value), error.replace("'", "")) == (number, text)


def test_netcdf_reads_back_the_same(study, tmp_path):
    export(study, tmp_path / "study.nc")
    back = xr.load_dataset(tmp_path / "study.nc", engine="h5netcdf")
    assert back.attrs == study.attrs
    assert set(back.coords) == set(study.coords)
    assert list(back.status.flag_values) == [0, 1, 2]
    for name, variable in study.variables.items():
        assert back[name].dims == variable.dims
        assert_array_equal(back[name].values.tolist(), variable.values.tolist(), strict=True)


def test_netcdf_takes_odd_text_and_attributes(tmp_path):
    attrs = {"seed": 2**100, "flag": True, "none": None, "nested": {"a": [1]}, "names": ["a", 1]}
    ds = xr.Dataset({"error": ("x", np.array(["a\0\udc80", None], dtype=object))}, attrs=attrs)
    export(ds, tmp_path / "odd.nc")
    back = xr.load_dataset(tmp_path / "odd.nc", engine="h5netcdf")
    assert {name: json.loads(text) for name, text in back.attrs.items()} == attrs
    assert back.error.values.tolist() == [r"a\x00\udc80", ""]


@pytest.mark.parametrize("suffix", [".csv", ".nc"])
def test_a_lazy_store_exports_as_its_loaded_copy_does(study, tmp_path, suffix):
    study.to_zarr(tmp_path / "study.zarr", consolidated=False)
    lazy = xr.open_zarr(tmp_path / "study.zarr", consolidated=False)
    export(lazy, first := tmp_path / f"lazy{suffix}")
    export(lazy.compute(), second := tmp_path / f"loaded{suffix}")
    if suffix == ".csv":
        assert rows_of(first) == rows_of(second)
    else:
        xr.testing.assert_identical(xr.load_dataset(first), xr.load_dataset(second))


@pytest.mark.parametrize("name", ["study.csv", "study.nc"])
def test_a_failed_export_leaves_the_old_file_and_nothing_else(study, tmp_path, name):
    def damaged(block):
        raise OSError("a damaged chunk")

    (tmp_path / name).write_text("old")
    lazy = study.value.chunk().data
    study["value"] = study.value.copy(data=lazy.map_blocks(damaged, meta=np.empty(0)))
    with pytest.raises(OSError, match="a damaged chunk"):
        export(study, tmp_path / name)
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [(name, "old")]


def test_bad_targets(study, tmp_path, monkeypatch):
    (tmp_path / "folder.csv").mkdir()
    monkeypatch.setitem(sys.modules, "h5netcdf", None)
    for name, message in {
        "study.xlsx": r"end the name in \.csv or \.nc",
        "missing/study.csv": "there is no folder",
        "folder.csv": "is not a file",
        "study.nc": r"mcdist\[netcdf\]",
    }.items():
        with pytest.raises(ValueError, match=message):
            export(study, tmp_path / name)
