"""`nmri.measure` and `nmri.index`."""

import warnings
from datetime import date
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from support.data import published_p041, shared, teqc_reference
from support.samples import sample, sample_file, sample_mp1rms
from support.writers import teqc_report

import nmri
from nmri.core.geodesy import Position
from nmri.simulate.daily import simulate
from nmri.simulate.demo import FIRST_DAY, SITES
from nmri.store.schema import RELEASE

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
FARB, FARB_NAV = "rinex/farb0760.16d", "rinex/brdc0760.16n"


def assert_described_as_stored(found, stored):
    for name, variable in stored.variables.items():
        assert found[name].attrs == variable.attrs, name
        assert found[name].dtype.kind == variable.dtype.kind and found[name].dims == variable.dims


@pytest.mark.usefixtures("both_inputs")
def test_a_day_has_the_stores_names_and_attributes(demo_store):
    with warnings.catch_warnings(action="error", category=UserWarning):
        found = nmri.measure(sample_file(FARB), nav=sample_file(FARB_NAV), detail=True)
    assert_described_as_stored(found, nmri.open(demo_store, "mp1rms"))
    day = found.sel(station="FARB", time="2016-03-16")
    assert day.mp1rms == pytest.approx(sample_mp1rms(), abs=2e-4)
    assert (day.status, day.mask_deg) == (1, 10) and day.signals.item().endswith("1 L1 L2")
    assert day.n_obs_sector.sum() == day.n_obs and day.latitude == pytest.approx(37.697, abs=1e-3)
    assert (found.failures, found.warnings) == ("", "")
    found.to_netcdf("day.nc")
    xr.testing.assert_equal(xr.load_dataset("day.nc"), found)


@pytest.mark.real_data
def test_teqcs_own_values():
    """Three files, of which one has no orbits. tests/multipath has all 36."""
    names = ("acor1480.08o.gz", "bell0300.02o", "farb0760.16d")
    rows = [row for row in teqc_reference() if row["obs"] in names]
    found = nmri.measure(
        (shared(f"rinex/{row['obs']}") for row in rows),
        [shared(f"rinex/{row['nav']}") for row in rows if row["nav"]],
    )
    expected = [float(row["mp1rms_m"]) for row in rows]
    np.testing.assert_allclose(found.mp1rms.max("time"), expected, rtol=0, atol=2e-6)
    assert found.mp1rms.count() == 3 and (np.diff(found.time) == np.timedelta64(1, "D")).all()


def test_a_day_without_orbits_is_rejected_and_told():
    with pytest.warns(UserWarning, match="no GPS orbits .* navigation file with `nav=`") as told:
        found = nmri.measure(sample_file(FARB))
    assert nmri.flag_words(found.reason).item() == "no_orbits" and found.status.item() == 4
    assert told[0].filename == __file__ and found.warnings == str(told[0].message)


def test_bad_files_are_told_and_stop_no_other():
    sample_file(FARB), sample_file(FARB_NAV)
    Path("samples/rinex/farb0780.16d").write_text("<!DOCTYPE html><title>Sign in</title>")
    with pytest.warns(RuntimeWarning, match="a web page"):
        found = nmri.measure(["samples/rinex/*.16?", "missing"])
    assert nmri.flag_words(found.status).values.tolist() == [["done", "not_tried", "failed"]]
    assert len(found.failures.splitlines()) == 2 and "missing: cannot read it" in found.failures


def test_two_sites_with_one_code_make_no_series():
    report = sample("teqc/reports/farb0760.16S")
    Path("farb0760.16S").write_bytes(report)
    other = teqc_report("FARB", date(2016, 3, 17), Position(50.0, 8.0, 0.0), 0.3)
    Path("farb0770.16S").write_bytes(other if isinstance(other, bytes) else other.encode())
    with pytest.warns(RuntimeWarning, match="farb0770.16S: its site is .* km from"):
        found = nmri.measure(".")
    assert nmri.flag_words(found.reason).values.tolist() == [["none", "other_site"]]
    assert found.mp1rms.count() == 1


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"files": "missing"}, "missing: cannot read it"),
        ({"files": ["one", "two"]}, "nothing could be measured:\none: .*\ntwo: "),
        ({"files": []}, "files is empty"),
        ({"files": 3}, "takes paths, not int"),
        ({"files": "x", "position": (-105, 40)}, "no place at latitude -105"),
        ({"files": "x", "station": "P41"}, "no four-character"),
        ({"files": "x", "min_hour": 3}, "did you mean measure.min_hours"),
    ],
)
def test_measuring_nothing_is_an_error(arguments, words):
    with pytest.raises(nmri.NmriError, match=words):
        nmri.measure(**arguments)


@pytest.fixture(scope="module")
def prairie():
    """Three SIMULATED years, as a user's DataFrame."""
    truth = simulate(SITES[0], FIRST_DAY, FIRST_DAY.replace(year=2022), 1)
    columns = {name: truth.environment[name] for name in ("precipitation", "temperature_mean")}
    return pd.DataFrame({"mp1rms": truth.mp1rms, **columns}, pd.DatetimeIndex(truth.dates))


def test_every_form_of_a_table_gives_the_commands_index(cli, prairie):
    prairie.to_csv("table.csv", index_label="date")
    assert cli("index", "table.csv", "--out", "out.csv").status == 0
    expected, written = nmri.index("table.csv"), pd.read_csv("out.csv", parse_dates=["date"])
    assert expected.nmri.count() > 700 and set(expected.dims) == {"time"}
    np.testing.assert_array_equal(expected.time, written.date)
    np.testing.assert_allclose(expected.nmri, written.nmri, rtol=1e-5)

    dataset = prairie.rename_axis("time").to_xarray()
    kelvin = (dataset.temperature_mean + 273.15).assign_attrs(units="K")
    spelt = {"mp1rms": "MP1", "precipitation": "Rain (mm)", "temperature_mean": "tavg"}
    forms = [
        Path("table.csv"),
        prairie,
        prairie.tz_localize("Asia/Tokyo").rename_axis("Tag"),
        prairie.rename(columns=spelt).sample(frac=1, random_state=0).reset_index(names="Date"),
        prairie.convert_dtypes().assign(remark="#1,\n'odd'")[["remark", *prairie]],
        dataset,
    ]
    for form in forms:
        xr.testing.assert_equal(nmri.index(form), expected)
    xr.testing.assert_allclose(
        nmri.index(dataset.assign(temperature_mean=kelvin)), expected, 1e-4, 1e-4
    )


def test_a_series_is_mp1rms_alone(prairie):
    expected = nmri.index(prairie[["mp1rms"]], "v2")
    with pytest.warns(UserWarning, match="not screened for snow; .* `snow_months=`"):
        xr.testing.assert_identical(nmri.index(prairie.mp1rms.rename("P041"), "v2"), expected)
    array = prairie.mp1rms.rename_axis("time").to_xarray()
    xr.testing.assert_identical(nmri.index(array, "v2"), expected)
    with pytest.raises(nmri.NmriError, match="and 'mp1rms'; it has precipitation"):
        nmri.index(prairie.precipitation)


def test_a_stores_inputs_give_the_stores_index(demo_store):
    """SM04 has snow, reflector heights, and a step that no log explains."""
    weather = [variable.name for variable in RELEASE["environment"].data]
    stored = nmri.open_joined(demo_store, [*weather, "snow_evidence"]).sel(station="SM04")
    measured = "mp1rms", "receiver_noise", "status", "gps_snow_depth", "gps_snow_depth_uncertainty"
    inputs = nmri.open_joined(demo_store, [*weather, *measured])
    found = nmri.index(inputs, station="sm04")
    names = [v.name for name in ("nmri", "flags") for v in RELEASE[name].data]
    assert_described_as_stored(found, stored[names])
    xr.testing.assert_allclose(found[names], stored[names], atol=1e-6)
    assert "SIMULATED" in found.comment.upper() and found.warnings == ""
    for name in ("segments", "phenology"):
        own = nmri.index(inputs, dataset=name, station="SM04")
        theirs = nmri.open(demo_store, name).sel(station="SM04").sel(own.indexes)
        xr.testing.assert_allclose(own, theirs, atol=1e-6)
    with pytest.raises(nmri.NmriError, match="12 stations; pick one with `station=`"):
        nmri.index(inputs)


def test_rejected_days_and_a_new_receiver_count_as_in_a_store(prairie):
    days = prairie.rename_axis("time").assign(status=np.uint8(1), receiver="NetRS")
    days.loc["2019-06-01", ["mp1rms", "status"]] = 0.9, 4
    days.loc["2020-09-01":, "receiver"] = "NetR9"
    for form in (days.to_xarray(), days.assign(status=days.status.map({1: "done", 4: "rejected"}))):
        found = nmri.index(form)
        assert nmri.flag_words(found.flags.sel(time="2019-06-01")).item() == "rejected"
        assert found.segment.sel(time=["2020-08-31", "2020-09-01"]).values.tolist() == [1, 2]


def test_a_measured_day_is_too_little_for_an_index():
    day = nmri.measure(sample_file(FARB), sample_file(FARB_NAV))
    with pytest.warns(UserWarning, match="^no index: the history is too short"):
        found = nmri.index(day)
    assert (found.station, found.verdict, found.mp1rms_used) == ("FARB", 0, day.mp1rms.item())


def test_settings_and_dates_are_heeded_and_recorded(prairie):
    found = nmri.index(prairie, start="2019-03", end=2020, snow_months=[1], offset=0.1)
    assert found.indexes["time"][[0, -1]].strftime("%F").tolist() == ["2019-03-01", "2020-12-31"]
    assert found.nmri.sel(time="2020-01").count() == 0 and found.nmri.min() > 0.03
    assert '"offset": 0.1' in found.settings


@pytest.mark.parametrize(
    ("spoil", "words"),
    [
        (lambda t: t.assign(ndvi=[0.5, 0.5, 7000]), "the DataFrame, row 2: 7000.0 under 'ndvi'"),
        (lambda t: t.set_axis(t.index[[0, 1, 0]]), "row 2: 2019-01-01 has other values in row 0"),
        (lambda t: t.reset_index(drop=True), "it needs dates"),
        (lambda t: t * 100, "is impossible|is implausible"),
        (lambda t: t.assign(site=["AAAA", "AAAA", "BBBB"]), "2 stations; pick one with `station=`"),
        (lambda t: t.iloc[:0], "no rows"),
        (lambda t: t.values, "not a ndarray"),
    ],
    ids=["value", "repeated", "undated", "unit", "stations", "empty", "array"],
)
def test_bad_tables_are_explained(prairie, spoil, words):
    with pytest.raises(nmri.NmriError, match=words):
        nmri.index(spoil(prairie[["mp1rms"]].iloc[:3].fillna(0.3)))


@pytest.mark.real_data
def test_p041_from_pandas_and_from_its_file():
    """The frame is read without our reader. v1 is the method of the published index."""
    published = published_p041()
    from_file = nmri.index(shared("products/p041_v1.csv"), "v1")
    assert from_file.station == "P041"
    np.testing.assert_allclose(
        nmri.index(published.mp1rms.where(published.mp1rms > 0), "v1").mp1rms_used,
        from_file.mp1rms_used,
    )
    assert from_file.nmri.to_series().corr(published.nmri.where(abs(published.nmri) < 1)) > 0.9
