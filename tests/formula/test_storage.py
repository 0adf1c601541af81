"""How a column is stored changes neither a fit nor a prediction."""

import datetime
from decimal import Decimal
from fractions import Fraction

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import netreg as nr
from tests.problems import random_adjacency

N = 40
GRAPH = nr.Network(random_adjacency(N, seed=1))
LEVELS = ["none", "low", "mid", "high"]


def arrow(kind):
    return lambda column: pd.Series(pa.array(column.tolist(), kind), dtype=pd.ArrowDtype(kind))


def typed(*dtypes):
    return [lambda column, dtype=dtype: column.astype(dtype) for dtype in dtypes]


def objects(convert):
    return lambda column: pd.Series([convert(value) for value in column], dtype=object)


def decimals(column):
    return arrow(pa.decimal128(12, 3))(objects(Decimal)(column))


def days(column):
    return column.dt.date


KINDS = {
    "whole": (
        lambda rng: pd.Series(rng.integers(1, 120, N)),
        [
            *typed("int8", "uint8", "int32", "uint64", "Int16", "UInt64", "float32", "float64"),
            *typed("int8[pyarrow]", object, "Sparse[int]"),
            objects(np.int8),
            decimals,
        ],
        [
            "v + log(v)",
            "poly(v * 1000, 4, raw=TRUE)",
            "np.power(v, 12) + v.pow(11)",
            "np.square(np.square(np.square(np.square(v))))",
            "np.prod([v] * 12, axis=0)",
            "tenth(v)",
            "np.reciprocal(v) + np.power(v, -2)",
            "scale(v.pow(12)) + I(v.pow(12) > 1e21)",
            "I(v - 60 < 0) + I(v %% 7) + I((v - 50) & (x > 0))",
            "C(v %/% 40) + I(v %in% 1:50)",
            "W(v) + cut(v, 3)",
        ],
    ),
    "real": (
        lambda rng: pd.Series(rng.integers(1, 400, N) / 8),
        [
            *typed("float16", "float32", "Float64", "double[pyarrow]", object, "Sparse[float]"),
            *map(objects, [Decimal, Fraction, lambda v: int(v) if v % 1 == 0 else Decimal(v)]),
            decimals,
        ],
        ["v + log(v)", "ns(v, 3) + W(v)", "I(v^5):x"],
    ),
    "truth": (
        lambda rng: pd.Series(np.arange(N) % 3 == 0),
        [
            *typed("boolean", "bool[pyarrow]", object, "int64", "uint8", "float64"),
            objects(np.bool_),
        ],
        ["v + W(v)", "x:I(!v)", "x:I(~v)", "I(v | (x > 0))", "I(v + v):x", "exp(v)"],
    ),
    "text": (
        lambda rng: pd.Series(np.resize(["b", "c", "a"], N)),
        [
            *typed(object, "string[python]", "string[pyarrow]", "category"),
            *map(arrow, [pa.string(), pa.large_string(), pa.string_view()]),
            lambda column: pd.Series(pd.Categorical(column, ["a", "b", "c", "unused"])),
        ],
        ["v + W(v)", "C(v):x", "relevel(v, 'c')", "I(v == 'a') + x:I(v %in% c('a', 'b'))"],
    ),
    "date": (
        lambda rng: pd.Series(np.datetime64("2020-01-01") + rng.integers(0, 900, N)),
        [
            *typed(*(f"datetime64[{unit}]" for unit in ("s", "ms", "us", "ns")), object),
            *map(arrow, [pa.timestamp("s"), pa.timestamp("ns")]),
            days,
            lambda column: arrow(pa.date32())(days(column)),
        ],
        [
            "as.numeric(v)",
            "poly(v, 2) + x:center(v)",
            "ns(v, 2) + x:cut(v, 2)",
            "I(as.numeric(v) - as.numeric(min(v)))",
            "v.isin(days_of(v))",
            "as.numeric(v - START) + C(v.dt.year)",
            "I(v > START) + I(v < '2020-09-01')",
        ],
    ),
    "duration": (
        lambda rng: pd.Series(pd.to_timedelta(rng.integers(0, 900, N), "h")),
        [*typed("timedelta64[s]", "timedelta64[ns]", object), arrow(pa.duration("ms"))],
        ["as.numeric(v)"],
    ),
    "ordered": (
        lambda rng: pd.Series(pd.Categorical(np.resize(["mid", "none", "high"], N), LEVELS, True)),
        [lambda c: pd.Series(pd.arrays.ArrowExtensionArray(pa.array(c)))],
        ["v", "v.cat.codes", "as.numeric(v)", "I(v > 'low')", "I(v.cat.codes^9)", "C(v, Poly)"],
    ),
}
START = datetime.date(2021, 3, 1)


def days_of(dates):
    return [pd.Timestamp(date).date() for date in dates if date.day < 15]


def tenth(values):
    return values**10 / 1e20


def table_of(kind, seed):
    rng = np.random.default_rng(seed)
    return pd.DataFrame(rng.normal(size=(N, 2)), columns=["y", "x"]).assign(v=KINDS[kind][0](rng))


def assert_same(fit, expected, *others):
    assert_allclose(fit.params, expected.params, rtol=1e-6)
    for data in others:
        assert_allclose(fit.predict(data), expected.predict(), rtol=1e-6, atol=1e-9)


@pytest.mark.parametrize(("kind", "terms"), [(k, t) for k, row in KINDS.items() for t in row[2]])
@settings(max_examples=2)
@given(seed=st.integers(0, 99))
def test_every_type_of_a_kind(kind, terms, seed):
    data, formula = table_of(kind, seed), f"y ~ {terms}"
    expected = nr.sar(formula, data, GRAPH).fit()
    for store in KINDS[kind][1]:
        stored = data.assign(v=store(data["v"]))
        assert_same(nr.sar(formula, stored, GRAPH).fit(), expected, data)
        assert_allclose(expected.predict(stored), expected.predict(), rtol=1e-6, atol=1e-9)


@pytest.mark.filterwarnings("ignore:Dropped")
@pytest.mark.parametrize("kind", KINDS)
def test_polars_and_arrow_with_a_missing_value(kind):
    data, formula = table_of(kind, 0), f"y ~ W(y) + {KINDS[kind][2][0]}"
    table = pa.Table.from_pandas(data).set_column(
        2, "v", pa.array(data["v"]).take([k if k != 5 else None for k in range(N)])
    )
    expected = nr.sar(formula, data.assign(y=data["y"].drop(5)), GRAPH, missing="drop").fit()
    frame = pl.from_arrow(table)
    if kind == "ordered":
        frame = frame.with_columns(pl.col("v").cast(pl.String).cast(pl.Enum(LEVELS)))
    views = frame.to_arrow(compat_level=pl.CompatLevel.newest())
    for given_as in (table, frame, views, views.to_pandas(types_mapper=pd.ArrowDtype)):
        assert_same(nr.sar(formula, given_as, GRAPH, missing="drop").fit(), expected)
        with pytest.raises(nr.DataError, match="v is missing or infinite in 1 row: 5"):
            nr.sar(formula, given_as, GRAPH)


@pytest.mark.parametrize("convert", [pl.from_pandas, pa.Table.from_pandas])
def test_polars_and_arrow_serve_wherever_a_table_does(convert, columbus):
    data, network = columbus[0].reset_index(), columbus[1]
    data, edges = data.assign(id="n" + data["id"].astype(str)), "n" + network.edges().astype(str)
    edges = pd.concat([edges, edges.set_axis(["target", "source"], axis=1)], ignore_index=True)
    formula = "CRIME ~ W(CRIME) + INC"

    def results(data, edges):
        fit = nr.sar(formula, data, edges, id="id").fit()
        ties = nr.gglm("g ~ node(X, 'absdiff')", data, edges, id="id").fit()
        yield from (fit.params, fit.predict(data, edges), fit.augment(data), ties.predict(edges))
        yield nr.sar(formula, data, nr.crawl(edges, data["id"][:30]), id="id").fit().params
        yield nr.node_glm("CRIME ~ INC", data, edges, id="id").fit().predict(data)
        yield nr.Network.from_edges(edges, data["id"]).degree()

    for found, expected in zip(
        results(*map(convert, (data, edges))), results(data, edges), strict=True
    ):
        assert_allclose(found, expected)


def test_a_lazy_table_is_named():
    with pytest.raises(nr.DataError, match=r"collect\(\)"):
        nr.sar("y ~ x", pl.from_pandas(table_of("real", 0)).lazy(), GRAPH)


@pytest.mark.parametrize("terms", KINDS["ordered"][2])
def test_new_data_get_the_levels_and_the_order_of_the_fit(terms, tmp_path):
    data = table_of("ordered", 0)
    nr.sar(f"y ~ {terms}", data, GRAPH).fit().save(path := tmp_path / "fit")
    fit = nr.load(path, data)
    for level in ("none", "high"):
        expected = fit.predict()[data["v"] == level].iloc[0]
        for column in (
            level,
            pd.Categorical([level] * N),
            pd.Categorical([level] * N, LEVELS[::-1]),
        ):
            assert_allclose(fit.predict(data.assign(v=column)), expected)
    with pytest.raises(nr.DataError, match="has not seen: 'top'"):
        fit.predict(data.assign(v="top"))


def test_an_expression_sees_the_levels_that_do_not_occur():
    data = table_of("ordered", 0)
    for terms, values in (
        ("v.cat.codes", data["v"].cat.codes),
        ("I(v > 'low')", data["v"] > "low"),
    ):
        expected = np.polyfit(values.astype(float), data["y"], 1)[::-1]
        assert_allclose(nr.sar(f"y ~ {terms}", data, GRAPH).fit().params, expected)


def test_dates_are_days_or_a_factor_that_is_asked_for():
    data = table_of("date", 0)
    slope = np.polyfit((data["v"] - pd.Timestamp("1970-01-01")).dt.days, data["y"], 1)[::-1]
    assert_allclose(nr.sar("y ~ as.numeric(v)", data, GRAPH).fit().params, slope)
    months = data["v"].dt.to_period("Y")
    starts = data.assign(v=months.dt.start_time.dt.date)
    with pytest.raises(nr.DataError, match=r"as.numeric\(v\)"):
        nr.sar("y ~ v", starts, GRAPH)
    fit = nr.sar("y ~ C(v)", starts, GRAPH).fit()
    assert fit.params.index[1] == "C(v)[T.2021-01-01]"
    assert_allclose(fit.predict(data.assign(v=months.dt.start_time)), fit.predict())
    for column in (months, starts["v"].astype(str)):
        with pytest.warns(nr.DataWarning, match="dates or times, and became a factor of 3"):
            nr.sar("y ~ v", data.assign(v=column), GRAPH)


@pytest.mark.parametrize(("unit", "a_day"), [("s", 86400), ("us", 86400e6), ("ns", 86400e9)])
@pytest.mark.parametrize("count", ["v.astype('int64')", "pd.to_numeric(v)", "np.asarray(v, float)"])
def test_a_count_of_the_stored_unit_keeps_its_value_and_warns(count, unit, a_day):
    data = table_of("date", 0)
    stored = data.assign(v=data["v"].dt.as_unit(unit))
    with pytest.warns(nr.DataWarning, match="whichever unit stores it.*as.numeric"):
        fit = nr.sar(f"y ~ I({count} / {a_day})", stored, GRAPH).fit()
    assert_allclose(fit.params, nr.sar("y ~ as.numeric(v)", data, GRAPH).fit().params)


def test_a_polynomial_that_was_saved_in_the_stored_unit_still_predicts():
    data = table_of("date", 0)
    data["v"] = data["v"].dt.as_unit("ns")
    fit = nr.sar("y ~ poly(v, 2)", data, GRAPH).fit()
    counted = nr.sar("y ~ poly(v, 2)", data.assign(v=data["v"].astype("int64")), GRAPH).fit()
    fit._design.state.transforms = counted._design.state.transforms  # as in a file of version 1
    fit._design.state.constants.clear()
    assert_allclose(fit.predict(data), fit.predict())


def test_a_function_gets_pythons_dates_as_they_came():
    def age(born):
        return np.array([(START - day).days for day in born])

    def since(dates):
        return (dates - pd.Timestamp(START)).dt.days

    data = table_of("date", 0)
    data["v"] = data["v"].dt.to_period("Y").dt.start_time.dt.date
    slope = nr.sar("y ~ as.numeric(v)", data, GRAPH).fit().params.iloc[1]
    for table in (data, pl.from_pandas(data)):
        assert_allclose(nr.sar("y ~ age(v)", table, GRAPH).fit().params.iloc[1], -slope)
        assert_allclose(nr.sar("y ~ since(v)", table, GRAPH).fit().params.iloc[1], slope)
        for term in ("C(v)", "C(v.map(str))"):
            assert nr.sar(f"y ~ {term}", table, GRAPH).fit().params.index[1].endswith("01-01]")


def test_the_numbers_of_a_factors_words_are_those_of_the_fit(tmp_path):
    data = table_of("text", 0)
    nr.sar("y ~ as.numeric(factor(v))", data, GRAPH).fit().save(path := tmp_path / "fit")
    fit = nr.load(path)
    assert_allclose(fit.predict(data.assign(v="c")), fit.params @ [1, 3])


class Place:
    def __init__(self, at):
        self.at = at


def gap(a, b):
    return abs(a.at - b.at)


@pytest.mark.parametrize("convert", [Place, complex, lambda v: [v], lambda v: {"at": v}])
def test_other_objects_are_refused_by_name(convert):
    data = table_of("real", 0)
    data["odd"] = objects(convert)(data["v"])
    for call, formula in (
        (nr.sar, "y ~ odd"),
        (nr.sar, "y ~ ."),
        (nr.sar, "y ~ x | odd"),
        (nr.node_glm, "y ~ vary(odd)"),
        (nr.gglm, "g ~ node(odd, '+')"),
    ):
        with pytest.raises(nr.NetregError, match="odd"):
            call(formula, data, GRAPH)


def test_a_function_of_two_ends_takes_objects_without_an_order():
    data = table_of("real", 0)
    found = nr.gglm("g ~ node(at, gap)", data.assign(at=objects(Place)(data["v"])), GRAPH).fit()
    assert_allclose(found.params, nr.gglm("g ~ node(v, 'absdiff')", data, GRAPH).fit().params)


@pytest.mark.parametrize(
    ("name", "terms"),
    [("x:u", "x:u"), ("v[T.b]", "v"), ("poly(x, 2)[1]", "poly(x, 2)"), ("W(v)[T.b]", "W(v)")],
)
@pytest.mark.parametrize("call", [nr.sar, nr.node_glm])
def test_a_column_named_like_a_generated_one(call, name, terms):
    data = table_of("text", 0).assign(u=np.arange(N), **{name: np.cos(np.arange(N))})
    for formula in (f"y ~ `{name}` + {terms}", f"y ~ {terms} + `{name}`"):
        with pytest.raises(nr.FormulaError, match="would share its name"):
            call(formula, data, GRAPH)


@pytest.mark.parametrize(
    "words", [("no", "yes"), ("No", "YES"), ("N", "Y"), ("FALSE", "TRUE"), (False, True), (0, 1)]
)
def test_a_response_of_yes_and_no(words):
    data = table_of("truth", 0)
    answers = data["v"].astype(int).map(dict(enumerate(words)))
    expected = nr.node_glm("v ~ x", data, GRAPH, family="binomial").fit()
    for column in (answers, pd.Categorical(answers, words[::-1])):
        assert_same(
            nr.node_glm("v ~ x", data.assign(v=column), GRAPH, family="binomial").fit(), expected
        )
        assert_same(
            *(nr.sar("v ~ W(v) + x", d, GRAPH).fit() for d in (data.assign(v=column), data))
        )
    with pytest.raises(nr.DataError, match=r"I\(v == 'won'\)"):
        nr.node_glm("v ~ x", data.assign(v=np.where(data["v"], "won", "lost")), GRAPH)


def test_a_fit_that_was_saved_without_the_declared_levels_warns_of_unused_ones():
    data = table_of("ordered", 0)
    fit = nr.sar("y ~ v.cat.codes", data, GRAPH).fit()
    for learnt in (fit._design.state.levels, fit._design.state.constants):
        learnt.clear()  # as in a file of version 1
    with pytest.warns(nr.DataWarning, match="refit it"):
        fit.predict(data)


@pytest.mark.parametrize("terms", ["v", "x | v", "I(v.cat.codes > 0)"])
@pytest.mark.parametrize("levels", ["intervals", "periods", "days", "tuples", "mixed"])
def test_a_factor_of_any_levels_is_saved(levels, terms, tmp_path):
    found = {
        "intervals": pd.interval_range(0, 4),
        "periods": pd.period_range("2020", periods=4, freq="Q"),
        "days": [datetime.date(2020, 1, day) for day in range(1, 5)],
        "tuples": pd.Index([(1, 2), (1, 3), (2, 1), (3, 3)], tupleize_cols=False),
        "mixed": [1, "a", 2.5, Place(0)],
    }[levels]
    data = table_of("real", 0).assign(v=pd.Categorical.from_codes(np.arange(N) % 3, found))
    (fit := nr.sar(f"y ~ {terms}", data, GRAPH).fit()).save(path := tmp_path / "fit")
    assert_allclose(nr.load(path).predict(data), fit.predict())
