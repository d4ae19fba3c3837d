"""A file holds nothing of pandas' or patsy's, and no data that it should not."""

import copy
import datetime
import pickle

import exchange
import numpy as np
import pandas as pd
import patsy
import pytest
from cohorts import DATA
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import lcsurv
from lcsurv._storage import migrations
from lcsurv._storage.plain import decode, encode
from lcsurv._storage.scope import SavedScope, encode_scope

DAYS = pd.DatetimeIndex(list(exchange.DAYS[:6]))
FOREIGN = (b"pandas.", b"\x06pandas", b"patsy.", b"pytz", b"pyarrow", b"_all_knots")


@pytest.mark.parametrize("name", exchange.INDEXES | exchange.TERMS)
def test_labels_and_constants_are_saved_plain(name, tmp_path):
    exchange.save(tmp_path, name)
    exchange.check(tmp_path, name)
    for path in tmp_path.iterdir():
        assert not [word for word in FOREIGN if word in path.read_bytes()]


def through_a_file(value):
    payload = pickle.dumps(encode(value))
    assert b"pandas" not in payload and b"pytz" not in payload
    return decode(pickle.loads(payload))


def test_a_frame_keeps_its_values_and_dtypes():
    columns = [
        DAYS.insert(0, pd.NaT)[:6],
        DAYS.as_unit("s"),
        DAYS - DAYS[0],
        pd.PeriodIndex(["2020", None] * 3, freq="Y"),
        pd.cut(DAYS.tz_convert(None), 2),
        pd.arrays.IntervalArray.from_tuples([(0, 1.5), None] * 3, "both"),
        pd.array([1, None] * 3, "Int8"),
        pd.array(["a", None] * 3, "string"),
        np.array([DAYS[0], "a"] * 3, object),
    ]
    frame = pd.DataFrame(dict(enumerate(columns))).set_axis([DAYS[0]] * 6)
    frame.columns = pd.MultiIndex.from_product([list("aab"), DAYS[:3]])
    pd.testing.assert_frame_equal(through_a_file(frame), frame)


SCALARS = st.sampled_from(
    [
        pd.Timestamp("2020-10-25 00:30:00.000000001Z").tz_convert("Europe/Paris"),
        pd.Timestamp("2020-10-25 01:30Z").tz_convert("Europe/Paris"),
        pd.Timestamp("1500-01-01"),
        DAYS[0].to_pydatetime(),
        pd.Timedelta(1),
        pd.Period("2020Q3", "Q-MAR"),
        pd.Interval(*DAYS[:2], "neither"),
        pd.DateOffset(years=2),
        pd.offsets.MonthEnd(2),
        pd.offsets.Week(weekday=2),
        pd.NaT,
        "__kind__",
    ]
)


@given(
    st.recursive(
        SCALARS | st.frozensets(SCALARS, max_size=1),
        lambda inner: (
            st.lists(inner) | st.tuples(inner) | st.dictionaries(SCALARS, inner)
        ),
        max_leaves=12,
    )
)
def test_nested_constants_come_back_equal(value):
    assert through_a_file(value) == value


def test_functions_of_pandas_and_patsy_go_by_their_public_names():
    entries = encode_scope({"cut": pd.cut, "spline": patsy.bs, "sum": patsy.Sum("a")})
    payload, scope = pickle.dumps(entries), SavedScope(entries)
    assert b"pandas." not in payload and b"patsy." not in payload
    assert scope["cut"] is pd.cut and scope["spline"] is patsy.bs
    assert scope["sum"].omit == "a"


def fit_with(data, term, source):
    names = {"data": data, "lcsurv": lcsurv, "np": np, "patsy": patsy}
    exec(source, names)
    call = f"lcsurv.from_formula('Surv(t, d) ~ {term}', data, n_classes=1).fit()"
    return eval(call, names)


@pytest.mark.parametrize(
    ("term", "source", "message"),
    [
        ("I(x2 - part.x2.mean())", "part = data[:9]", "'part', which is a DataFrame"),
        ("I(x2 - s.mean())", "s = data.x2[:9]", "'s', which is a Series"),
        ("I(x2 - a.mean())", "a = data.x2.values[:500]", "'a', which is 500 values"),
        ("I(x2 - max(a))", "a = list(data.x2[:500])", "'a', which is 500 values"),
        ("I(x2 - b[0].x2.mean())", "b = {0: data}", "'b', which holds a DataFrame"),
        ("I(x2 - mean())", "mean = data.x2.mean", "'mean', which holds a Series"),
        ("f(x2)", "f = lambda x: x - data.x2.mean()", "'f', which refers to 'data'"),
        ("f(x2)", "f = lambda x, d=data: x - d.x2.mean()", "'f', .* a DataFrame"),
        (
            "f(x2)",
            "g = (lambda kept: lambda x: x - kept.mean())(data.x2.values)\n"
            "f = lambda x: g(x)",
            "'f', which refers to 'kept', 1000 values",
        ),
        (
            "f(x2)",
            "class Rank:\n"
            "    def memorize_chunk(self, x): self.seen = np.sort(x)\n"
            "    def memorize_finish(self): pass\n"
            "    def transform(self, x): return np.searchsorted(self.seen, x) / 1000\n"
            "f = patsy.stateful_transform(Rank)",
            r"'f\(x2\)', which holds 1000 values",
        ),
    ],
)
def test_removing_data_refuses_borrowed_data(data, tmp_path, term, source, message):
    fit = fit_with(data, term, source)
    loaded = pickle.loads(pickle.dumps(fit))
    assert_allclose(loaded.predict(data[:3], times=[1]), fit.predict(times=[1])[:3])
    for each in (fit, loaded):
        with pytest.raises(ValueError, match=message):
            each.save(tmp_path / "fit", remove_data=True)
        each.remove_data()
        with pytest.raises(ValueError, match=message):
            pickle.dumps(each)
    assert not list(tmp_path.iterdir())


def test_removing_data_keeps_short_constants(data):
    source = "cuts = np.array([0.3, 0.6]); f = lambda x: np.searchsorted(cuts, x)"
    fit = fit_with(data, "f(x2)", source)
    expected = fit.predict(times=[1])[:9]
    fit.remove_data()
    back = pickle.loads(pickle.dumps(pickle.loads(pickle.dumps(fit))))
    assert_allclose(back.predict(data[:9], times=[1]), expected)


def test_format_1_is_migrated_and_saved_in_the_current_format():
    state = pickle.loads((DATA / "format1_full.pkl").read_bytes())
    untouched = pickle.dumps(copy.deepcopy(state))
    factors = migrations.to_format_2(state)["design"]["factors"].values()
    learnt = [each for factor in factors for each in factor["states"].values()]
    assert learnt and not [key for each in learnt for key in each if key[0] == "_"]
    assert pickle.dumps(copy.deepcopy(state)) == untouched
    old = lcsurv.load(DATA / "format1_full.pkl")
    assert (state["version"], old.__getstate__()["version"]) == (1, 4)
    assert str(pickle.loads(pickle.dumps(old)).summary()) == str(old.summary())
    assert old.model._spec.facts.weight_scale == 1


def test_every_fact_is_saved(data):
    weights = 2 + np.arange(len(data)) % 3 / 4
    model = lcsurv.from_formula("Surv(t, d) ~ x1", data, weights=weights)
    facts = pickle.loads(pickle.dumps(model))._spec.facts
    assert facts == model._spec.facts and facts.weight_scale == pytest.approx(
        weights.mean()
    )


def format_1_constant(payload):
    return SavedScope({"c": {"pickle": payload, "python": None, "format": 1}})["c"]


def test_format_1_reads_a_time_zone_of_pandas_2():
    zone = format_1_constant(b"cpytz\n_p\n(VEurope/Paris\nI7200\nI3600\nVCEST\ntR.")
    noon = datetime.datetime(2020, 7, 1, 12, tzinfo=datetime.UTC)
    assert noon.astimezone(zone).hour == 14


def test_format_1_reads_text_and_categories_of_pandas_3():
    dtype = format_1_constant(b"cpandas\nStringDtype\n(Vpython\nFnan\ntR.")
    assert dtype.storage == "python"

    class AsInPandas3:
        def __reduce__(self):
            make, arguments, state = pd.Categorical(list("ba")).__reduce__()
            return make, arguments, state[:2]

    assert list(format_1_constant(pickle.dumps(AsInPandas3()))) == ["b", "a"]
