import io
import json
import struct
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from napari_accv.errors import InputError
from napari_accv.io import Bundle, read_bundle, write_bundle

SAMPLE = Path(__file__).parent / "fixtures" / "v1.accv"
COLUMNS = {
    "float64": st.floats(),
    "float32": st.floats(width=32),
    "int64": st.integers(-(2**63), 2**63 - 1),
    "uint8": st.integers(0, 255),
    "bool": st.booleans(),
    "Int64": st.none() | st.integers(-(2**63), 2**63 - 1),
    "str": st.text(),
    "category": st.sampled_from(["red", "white", None]),
    "datetime64[us]": st.none() | st.datetimes(pd.Timestamp("1900"), pd.Timestamp("2100")),
}


@st.composite
def tables(draw):
    index = draw(st.lists(st.integers(0, 99), max_size=4, unique=True))
    kinds = draw(st.dictionaries(st.text(), st.sampled_from(list(COLUMNS)), min_size=1))
    index = pd.Index(index, dtype=int, name=draw(st.none() | st.text()))
    return pd.DataFrame(
        {
            name: pd.Series([draw(COLUMNS[kind]) for _ in index], index, kind)
            for name, kind in kinds.items()
        }
    )


@settings(deadline=None, max_examples=60)
@given(table=tables(), lengths=st.lists(st.integers(0, 5), max_size=4))
def test_round_trip(tmp_path_factory, table, lengths):
    path = tmp_path_factory.mktemp("bundle") / "a.accv"
    outlines = [np.random.default_rng(n).random((n, 2)) for n in lengths]
    write_bundle(path, Bundle(table=table, outlines=outlines, outline_fields=lengths))
    bundle = read_bundle(path)
    pd.testing.assert_frame_equal(bundle.table, table, check_exact=True)
    assert bundle.outline_fields == lengths
    for read, saved in zip(bundle.outlines, outlines, strict=True):
        assert_array_equal(read, saved, strict=True)


def with_member(folder, name, content):
    with zipfile.ZipFile(SAMPLE) as old, zipfile.ZipFile(folder / "a.accv", "w") as new:
        for member in old.namelist():
            new.writestr(member, content if member == name else old.read(member))
    return folder / "a.accv"


def test_a_newer_format_asks_for_an_update(tmp_path):
    with pytest.raises(InputError, match=r"a\.accv was saved by a newer .* update the plugin"):
        read_bundle(with_member(tmp_path, "manifest.json", json.dumps({"format": 4})))


def test_pickles_are_not_loaded(tmp_path):
    member = io.BytesIO()
    np.save(member, np.array([{}]))
    with pytest.raises(InputError, match="damaged"):
        read_bundle(with_member(tmp_path, "image.npy", member.getvalue()))


def test_an_array_that_claims_too_much_is_refused(tmp_path):
    member = io.BytesIO()
    header = {"descr": "|u1", "fortran_order": False, "shape": (10**6, 10**6)}
    np.lib.format.write_array_header_1_0(member, header)
    with pytest.raises(InputError, match="past the limit"):
        read_bundle(with_member(tmp_path, "layers/0.npy", member.getvalue()))


def test_an_archive_that_claims_too_much_is_refused(tmp_path):
    head, *entries = SAMPLE.read_bytes().split(b"PK\1\2")
    entries = [entry[:20] + struct.pack("<I", 2**31) + entry[24:] for entry in entries]
    (tmp_path / "a.accv").write_bytes(b"PK\1\2".join([head, *entries]))
    with pytest.raises(InputError, match="unpacks to more than the limit of 4 GiB"):
        read_bundle(tmp_path / "a.accv")


def test_what_json_cannot_hold_is_refused(tmp_path):
    with pytest.raises(InputError, match="A set cannot be saved"):
        write_bundle(tmp_path / "a.accv", Bundle(extras={"a": {1}}))
