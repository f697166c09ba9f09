"""System files, Thiessen weights and the runoff line."""

import json

import numpy as np
import pandas as pd
import pytest
import shapely
from known import TABLES, KnownFit, months, system
from scipy import stats

import jaxhydro as jh
from jaxhydro.common.geo import distances_km
from jaxhydro.supply.catchment import gauge
from jaxhydro.supply.thiessen import thiessen_weights

TOML = """
[catchment]
weights = { "007" = 1.0 }
slope = 1.5
[reservoir]
capacity = 1000
restrictions = [{ below = 0.25, cut = 0.5 }, { below = 0.55, cut = 0.07 }]
[[criteria]]
name = "sécurité"
below = 0.05
at_most = 0.0001
"""


def from_text(folder, text, encoding="utf-8"):
    (folder / "dam.toml").write_bytes(text.encode(encoding))
    return jh.System.from_toml(folder / "dam.toml")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_system_file_reads_the_same_however_it_was_saved(tmp_path, encoding):
    typed = TOML.replace("\n", " \r\n").replace("reservoir", "Reservoir").replace("capacity", "CAPACITY")
    assert from_text(tmp_path, typed, encoding) == from_text(tmp_path, TOML)
    assert [level.below for level in from_text(tmp_path, TOML).reservoir.restrictions] == [0.55, 0.25]


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("capacity", "capacty", "in reservoir: Unknown key 'capacty'. Did you mean 'capacity'"),
        ("capacity = 1000", "", "'reservoir.capacity' is missing"),
        ("capacity = 1000", "capacity = -5", "reservoir.capacity.*greater than 0"),
        ("capacity = 1000", "capacity = nan", "reservoir.capacity.*finite"),
        ("capacity = 1000", "capacity = true", "capacity cannot be true or false"),
        ("capacity = 1000", "capacity = 1,000", "not valid TOML.*line 6"),
        ("below = 0.05", "below = 5", r"criteria\[1\].below.*less than or equal to 1"),
        ("below = 0.25", "below = 0.55", "two restrictions start below 0.55"),
        ("= 1.0 }", "= -1.0 }", "weights.007"),
        ("at_most = 0.0001", 'at_most = 0.0001\nper = "month"', "counts months"),
        ("capacity = 1000", 'capacity = 1000\nstep = "month"\ndemand_pattern = [1, 2]', "12 values"),
        ("slope = 1.5", 'slope = 1.5\ninflow = "q.csv"', "not both"),
    ],
)
def test_a_mistake_names_the_file_and_the_key(tmp_path, old, new, words):
    with pytest.raises(jh.InputError, match=f"dam.toml.*{words}"):
        from_text(tmp_path, TOML.replace(old, new))


@pytest.mark.parametrize(
    ("catchment", "words"),
    [
        ({"weights": {"a": 0.5, "bb": 0.5}, "slope": 1}, "Unknown site 'bb'. Did you mean 'b'"),
        ({"slope": 1}, "needs weights"),
        ({"weights": {"a": 1}}, "needs a runoff line"),
        ({"weights": {"a": 1}, "variable": "flow"}, "Unknown catchment variable 'flow'"),
    ],
)
def test_a_catchment_that_does_not_suit_the_record_is_refused(catchment, words):
    with pytest.raises(jh.InputError, match=words):
        jh.drought_risk(KnownFit(), system(catchment), [100])


def test_weights_that_do_not_add_to_one_are_noticed():
    with pytest.warns(jh.Notice, match="add up to 100"):
        gauge(system(TABLES["catchment"] | {"weights": {"a": 60, "b": 40}}), months(), 1)


def outline(folder, geometry):
    feature = {"type": "Feature", "properties": {}, "geometry": geometry}
    (folder / "outline.geojson").write_text(json.dumps({"type": "FeatureCollection", "features": [feature]}))
    return folder / "outline.geojson"


def test_thiessen_weights_match_a_count_of_nearest_gauges_on_the_sphere(tmp_path):
    shape = shapely.Polygon(
        [(149, -32), (152, -31.5), (151.5, -29), (149.5, -29.5)], [shapely.box(150, -31, 150.6, -30.2).exterior]
    )
    lat, lon = np.array([-30.0, -30.0, -31.0, -28.5, -40.0]), np.array([150.0, 151.0, 150.5, 151.5, 140.0])
    random = np.random.default_rng(0)
    x, y = (
        random.uniform(149, 152, 40_000),
        np.degrees(np.arcsin(random.uniform(*np.sin(np.radians([-32, -29])), 40_000))),
    )
    points = np.column_stack([y, x])[shapely.contains_xy(shape, x, y)]
    nearest = [
        distances_km(np.r_[lat, part[:, 0]], np.r_[lon, part[:, 1]])[5:, :5].argmin(1)
        for part in np.array_split(points, 200)
    ]
    expected = np.bincount(np.concatenate(nearest), minlength=5) / len(points)
    found = thiessen_weights(outline(tmp_path, shape.__geo_interface__), lat, lon)
    np.testing.assert_allclose(found, expected, atol=4 * 0.5 / np.sqrt(len(points)))
    assert found[4] == 0


def test_an_outline_is_found_beside_its_system_file_and_twin_gauges_share_their_polygon(tmp_path):
    path = outline(tmp_path, shapely.box(150, -30.2, 151, -29.8).__geo_interface__)
    supply = from_text(tmp_path, TOML.replace('weights = { "007" = 1.0 }', 'outline = "outline.geojson"'))
    assert gauge(supply, months(), 1).weights == pytest.approx({"a": 0.5, "b": 0.5}, abs=1e-3)
    twins = thiessen_weights(path, np.full(3, -30.0), np.array([150.0, 151.0, 150.0]))
    np.testing.assert_allclose(twins, [0.25, 0.5, 0.25], atol=1e-3)


@pytest.mark.parametrize(
    ("geometry", "words"),
    [
        ({"type": "Point", "coordinates": [150, -30]}, "no polygon"),
        (shapely.box(-31, 150, -30, 151).__geo_interface__, "longitude and latitude, in that order"),
        ({"type": "Polygon", "coordinates": [[[0, 0], [1, np.inf], [1, 0], [0, 0]]]}, "not a finite number"),
        ({"type": "Polygon"}, "not valid GeoJSON"),
    ],
)
def test_a_bad_outline_is_named(tmp_path, geometry, words):
    with pytest.raises(jh.InputError, match=f"outline.geojson.*{words}"):
        thiessen_weights(outline(tmp_path, geometry), np.array([-30.0]), np.array([150.0]))


def test_the_runoff_line_matches_scipy_over_the_shared_water_years(tmp_path):
    rain = jh.annual(months(), 7)["rain"].sel(site="b", year=slice(1970, 2000)).to_series()
    inflow = (2 * rain - 300 + np.random.default_rng(0).normal(0, 60, len(rain))).rename("flow")
    inflow.to_csv(tmp_path / "inflow.csv")
    found = gauge(system({"weights": {"b": 1}, "inflow": str(tmp_path / "inflow.csv"), "noise": True}), months(), 7)
    line = stats.linregress(rain, inflow)
    assert (found.slope, found.intercept) == pytest.approx((line.slope, line.intercept))
    assert found.noise == pytest.approx(line.stderr * rain.std() * np.sqrt(len(rain) - 1))


def test_a_flow_record_in_another_unit_than_the_reservoir_is_noticed():
    record = months().rename(rain="flow")
    record["flow"].attrs["units"] = "acre-ft"
    with pytest.warns(jh.Notice, match="inflow is in acre-ft, and was multiplied by 0.00123348"):
        gauge(system({"weights": {"a": 1}}, unit="GL"), record, 1)


def test_a_runoff_line_refuses_inflows_of_other_years_or_of_another_variable(tmp_path):
    rain = jh.annual(months(), 10).sel(site=["b"])
    rain.rename(rain="flow").drop_attrs().assign_attrs(start_month=10).to_netcdf(tmp_path / "q.nc", engine="h5netcdf")
    supply = system({"weights": {"b": 1}, "inflow": tmp_path / "q.nc"})
    assert gauge(supply, months(), 10).slope == pytest.approx(1)
    with pytest.raises(jh.InputError, match=r"q\.nc start in month 10, and the model's in month 1"):
        gauge(supply, months(), 1)
    rain.to_netcdf(tmp_path / "q.nc", engine="h5netcdf")
    with pytest.raises(jh.InputError, match=r"q\.nc holds rain"), pytest.warns(jh.Notice):
        gauge(supply, months(), 10)


def test_a_catchment_takes_numpy_and_pandas_values():
    given = {"weights": pd.Series({"a": 0.5, "b": 0.5}), "slope": np.float32(2), "noise": np.int64(30)}
    assert system(given) == system({"weights": {"a": 0.5, "b": 0.5}, "slope": 2, "noise": 30})
