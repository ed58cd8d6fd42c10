"""Properties of the reader and the estimators on generated input; hard columns; and the limits."""

import gzip
import io
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import mixloo_core as ml
from mixloo_core.io import limits
from mixloo_core.report.summary import run_json
from tests.problems import simulated

seeded = settings(derandomize=True, deadline=None, database=None, max_examples=80)
NAMES = st.lists(
    st.sampled_from(["y", "dose mg", "größe", "x_1", "a.b", "Café"]),
    min_size=2,
    max_size=4,
    unique=True,
)


@seeded
@given(
    NAMES,
    st.integers(3, 12),
    st.integers(0, 2**32 - 1),
    st.sampled_from([(",", "."), (";", ","), (";", "."), ("\t", "."), ("\t", ","), ("|", ".")]),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    st.sampled_from(["\n", "\r\n", "\r"]),
    st.sampled_from(["", "NA", "NaN", "N/A", "#N/A", "null"]),
    st.sampled_from(["", "My measurements\n\n"]),
)
def test_any_way_of_saving_reads_the_same(names, n, seed, marks, encoding, end, missing, title):
    values = np.random.default_rng(seed).normal(0, 300, (n, len(names))).round(2)
    values[1, 1] = np.nan
    text = pd.DataFrame(values, columns=names).to_csv(
        index=False, sep=marks[0], decimal=marks[1], na_rep=missing
    )
    table = ml.read_table((title + text).replace("\n", end).encode(encoding))
    assert list(table.columns) == names
    assert_allclose(table.frame, values)


@seeded
@given(
    st.binary(max_size=200) | st.text('ab1,.;"\n\t -', max_size=60).map(str.encode),
    st.sampled_from([b"", b"PAR1", b"PK\x03\x04", b"\x93NUMPY", b"\x89HDF"]),
)
def test_any_bytes_are_read_or_refused_with_a_message(content, start):
    for read in (ml.read_table, lambda content: ml.read_log_lik({"file": content})):
        try:
            assert read(start + content).name
        except ml.InputError as error:
            assert len(str(error)) > 15


@seeded
@given(
    st.integers(0, 2**32 - 1),
    st.floats(0.01, 30),
    st.floats(-1e3, 1e3),
    st.sampled_from(["classical", "psis", "mixture"]),
)
def test_estimators_follow_shifts_and_orders_and_stay_within_their_draws(seed, sd, shift, method):
    rng = np.random.default_rng(seed)
    values, order = rng.normal(0, sd, (2, 40, 5)), rng.permutation(5)
    target = ml.Target.mixture() if method == "mixture" else ml.Target.posterior()
    plain, changed = (
        ml.estimate(method, ml.LogLik.from_array(v, target))
        for v in (values, values[..., order] + shift)
    )
    assert_allclose(changed.pointwise - shift, plain.pointwise[order], atol=1e-6)
    assert (values.min(axis=(0, 1)) - 1e-9 <= plain.pointwise).all()
    assert (plain.pointwise <= values.max(axis=(0, 1)) + 1e-9).all()


FRAME = simulated(n=14).design.table.frame
X, Y = FRAME["x0"], FRAME["y"]


@pytest.mark.parametrize(
    "frame",
    [
        FRAME.assign(constant=3.0, twin=X, both=X + FRAME["x1"]),
        FRAME.assign(y=X > 0),
        FRAME.assign(x0=X * 1e12, x1=FRAME["x1"] * 1e-12, y=Y * 1e-12),
        FRAME.assign(x0=X + 1e12, y=Y + 1e12),
        FRAME.head(2),
    ],
    ids=["collinear", "separated", "extreme units", "far from zero", "two rows"],
)
def test_hard_columns_work(frame):
    run = ml.analyse(
        ml.build_model(frame, ml.ModelSpec(response="y")), ml.Settings(methods=["best"], chains=2)
    )
    result = run_json(run)
    assert result["verdict"]["trusted"]
    assert None not in [*result["methods"]["best"]["pointwise"], *result["loo_predictions"]]


@pytest.mark.parametrize(
    ("frame", "family", "message"),
    [
        (FRAME.assign(y=1.0), "bernoulli", "'y' is 1 in every row"),
        (FRAME.assign(y=np.arange(14) - 1), "poisson", "'y' is -1 in row 1.*Gaussian"),
        (FRAME.assign(y=np.arange(14) / 2), "poisson", "'y' is 0.5 in row 2"),
        (FRAME.assign(x0=X.mask(X.index == 4, np.inf)), None, "'x0' is infinite.*row 4.*Correct"),
        (FRAME.set_axis(["x", "x", "y"], axis=1), None, "named 'x'. Give each"),
    ],
)
def test_impossible_columns_are_named(frame, family, message):
    with pytest.raises(ml.InputError, match=message):
        ml.build_model(frame, ml.ModelSpec(response="y", family=family))


def test_each_limit_refuses_before_the_memory_is_taken(tmp_path, monkeypatch):
    with (tmp_path / "huge.csv").open("wb") as file:
        file.truncate(limits.MOST_BYTES + 1)
    pd.DataFrame({"y": np.zeros(limits.MOST_ROWS + 1, np.int8)}).to_parquet(long := io.BytesIO())
    with zipfile.ZipFile(bomb := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/workbook.xml", bytes(10**7))
    monkeypatch.setattr(limits, "MOST_UNPACKED_BYTES", 10**6)
    for source, message in [
        (tmp_path / "huge.csv", "1,000,000,001 bytes"),
        (b"y\n" + b"1\n" * (limits.MOST_ROWS + 1), "2,000,001 rows"),
        ((b"1," * limits.MOST_COLUMNS + b"1\n") * 2, "100,001 columns"),
        (long.getvalue(), "2,000,001 rows"),
        (bomb.getvalue(), "unpacks to 10,000,000 bytes"),
    ]:
        with pytest.raises(ml.InputError, match=f"{message}, over the limit"):
            ml.read_table(source)
    np.lib.format.write_array_header_1_0(
        header := io.BytesIO(), {"descr": "<f8", "fortran_order": False, "shape": (10**6, 10**6)}
    )
    with pytest.raises(ml.InputError, match="too short for its shape"):
        ml.read_log_lik({"a.npy": header.getvalue()})
    with pytest.raises(ml.InputError, match="GB of memory"):
        ml.analyse(simulated(p=4000), ml.Settings(chains=64, draws=10**6))


def workbook(sheet):
    openpyxl.Workbook().save(plain := io.BytesIO())
    with zipfile.ZipFile(plain) as old, zipfile.ZipFile(made := io.BytesIO(), "w") as new:
        for name in old.namelist():
            new.writestr(name, sheet if "sheet1" in name else old.read(name))
    return made.getvalue()


@pytest.mark.parametrize("prefix", ["", "x:"])
@pytest.mark.parametrize(("rows", "words"), [(10_500, "has at least"), (30_000, "seems to have")])
def test_a_huge_sheet_is_refused_before_it_is_parsed(prefix, rows, words, monkeypatch):
    row = "<@row>" + "<@c><@v>1</@v></@c>" * 100 + "</@row>"
    sheet = f"<@worksheet><@sheetData>{row * rows}</@sheetData></@worksheet>"
    content = workbook(sheet.replace("@", prefix))
    monkeypatch.setattr(limits, "MOST_TABLE_CELLS", 10**6)
    monkeypatch.setattr(openpyxl, "load_workbook", lambda *_, **__: pytest.fail("it was parsed"))
    with pytest.raises(ml.InputError, match=f"{words}.* cells, over the limit"):
        ml.read_table(content)


def test_repeated_cells_of_an_ods_file_count():
    with zipfile.ZipFile(content := io.BytesIO(), "w") as archive:
        archive.writestr(
            "content.xml",
            '<table:table table:name="a"><table:table-row table:number-rows-repeated="70001">'
            '<table:table-cell office:value-type="float" table:number-columns-repeated="1000"/>'
            '<table:table-cell table:number-columns-repeated="15000"/></table:table-row>',
        )
    with pytest.raises(ml.InputError, match="70,000,000 cells, over the limit"):
        ml.read_table(content.getvalue())


@pytest.mark.parametrize("read", [ml.read_table, lambda file: ml.read_log_lik({"a": file})])
@pytest.mark.parametrize(
    ("unit", "millions", "message"),
    [
        (b"1,", 900, "A line has at least 100,"),
        (b"\0", 900, "A line has at least 100,"),
        (b"1 ", 6, "A line has 3,000,001 columns"),
        (b"a", 6, "A cell has about 6,000,000 bytes"),
    ],
)
def test_an_endless_line_is_refused_before_all_is_unpacked(read, unit, millions, message):
    with pytest.raises(ml.InputError, match=f"{message}.*over the limit"):
        read(gzip.compress(unit * (10**6 // len(unit))) * millions)
