"""Mistakes in a system of several reservoirs, and the names by which a sweep reaches its numbers."""

import tomllib

import pytest
from known import KnownFit
from known_networks import CONFIGS, flows, network

import jaxhydro as jh
from jaxhydro.supply.doubts import announce_doubts
from jaxhydro.supply.factors import checked_factors, points_of
from jaxhydro.supply.places import places

pytestmark = pytest.mark.filterwarnings("ignore::jaxhydro.Notice")
TEXT = (CONFIGS / "reservoirs.toml").read_text("utf-8")


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("release = 350", 'downstream = "Highland"', "downstream runs in a loop: Highland → Gorge → Highland"),
        ('downstream = "Gorge"', 'downstream = "Highland"', "loop: Highland → Highland"),
        (
            'downstream = "Gorge"',
            'downstream = "Gorg"',
            r"reservoirs\[1\]\.downstream: Unknown reservoir 'Gorg'. Did you",
        ),
        ('from = "Gorge"', 'from = "Sea"', r"transfers\[1\]\.from: Unknown reservoir 'Sea'"),
        ('from = "Gorge"', 'from = "Plains"', "from and to are both 'Plains'"),
        ('from = "Gorge"', "", r"'transfers\[1\]\.from' is missing"),
        ("below = 0.10", 'below = 0.1\nreservoir = "Lake"', r"criteria\[2\]\.reservoir: Unknown reservoir"),
        ("[20000, 1.5]", "[20000, 3.5]", r"reservoirs\[1\]\.area: the area curve falls from 3.5 to 2.9"),
        ("[20000, 1.5]", "[60000, 1.5]", r"reservoirs\[1\]\.area: .* storage must rise"),
        ("lifted = 0.55", "lifted = 0.4", r"supply\.restrictions\[1\]: lifted \(0.4\) is under below \(0.45\)"),
        ("lifted = 0.60", "lifted = 0.3", r"backups\[1\]: lifted \(0.3\) is under below"),
        ("lifted = 0.60", "lifted = 60", r"backups\[1\]\.lifted: it must be a share of capacity"),
        ("dead = 1500", "dead = 58000", r"reservoirs\[1\]: dead storage \(58000\) must be less than the capacity"),
        ("release = 350", "release = [1, 2]", r"reservoirs\[2\]\.release: .* 12 from January to December, not 2"),
        ("release = 350", "release = -1", r"reservoirs\[2\]\.release: it must be a volume"),
        ("area = [[0, 0.0], [12000, 0.9]]", "", r"reservoirs\[2\]: evaporation needs an area curve"),
        ("evaporation = [135,", "evaporation = 900 # [", "on a monthly step, evaporation needs twelve depths"),
        (
            "evaporation = [135,",
            "evaporation = { sight = 'A' } # [",
            r"\[2\]\.evaporation: .*'sight'. Did you mean 'site'",
        ),
        ('name = "Plains"', 'name = "Gorge"', "two reservoirs are called 'Gorge'"),
        ('on = "restriction"', 'on = "restriction"\nlevel = 3', "counts restriction level 3, and there is no such"),
        ('on = "shortfall"', 'on = "shortfall"\nbelow = 0.1', 'below belongs to a criterion with on = "storage"'),
        ("[supply]", "[reservoir]\ncapacity = 1", r"give \[reservoir\], or else"),
    ],
)
def test_a_mistake_names_its_key(tmp_path, old, new, words):
    assert TEXT.count(old) == 1
    (tmp_path / "dams.toml").write_text(TEXT.replace(old, new), "utf-8")
    with pytest.raises(jh.InputError, match=f"dams.toml.*{words}"):
        jh.System.from_toml(tmp_path / "dams.toml")


def test_a_system_that_the_record_cannot_feed_names_the_reservoir():
    with pytest.raises(jh.InputError, match=r"reservoirs\[1\], 'Highland': Unknown inflow site 'Snowgum'"):
        jh.historical_storage(flows(), jh.System(**tomllib.loads(TEXT)), 1)
    with pytest.raises(jh.InputError, match="inflow names sites of flow, and the record holds rain"):
        jh.historical_storage(
            KnownFit().record, jh.System(**tomllib.loads(TEXT.replace('step = "month"\ndemand', "#"))), 1
        )
    tables = network().model_dump(exclude_none=True)
    tables["supply"].pop("unit")
    with pytest.raises(jh.InputError, match="needs a unit of volume"):
        jh.historical_storage(flows().drop_attrs(), jh.System(**tables), 1)
    tables["reservoirs"][0]["evaporation"] = {"site": "a"}
    with pytest.raises(jh.InputError, match="evaporation needs evap at a, and there is only flow"):
        jh.historical_storage(flows(), jh.System(**tables), 1)


def numbers(table, place=()):
    if isinstance(table, dict | list):
        for key, value in table.items() if isinstance(table, dict) else enumerate(table):
            yield from numbers(value, (*place, key))
    elif not isinstance(table, str):
        yield place


def test_every_number_in_the_file_has_a_name_for_a_sweep():
    tables = tomllib.loads(TEXT)
    assert set(numbers(tables)) <= set(places(jh.System(**tables)).values())


def test_a_sweep_changes_only_what_it_names():
    system = jh.System(**tomllib.loads(TEXT))
    factors = {"capacity": 315_500, "trigger": 0.54, "transfer_1_most": 5, "Gorge_outlet": 7, "Highland_release_3": 9}
    [(_, changed)] = points_of(system, checked_factors(system, factors | {"Plains.area.2": 5}))
    assert [dam.capacity for dam in changed.dams] == [114_500, 24_000, 177_000]
    levels = [(each.below, each.lifted) for each in changed.rules.restrictions]
    assert levels == [pytest.approx((0.54, 0.66)), pytest.approx((0.36, 0.48))]
    assert (changed.transfers[0].most, changed.dams[1].outlet, changed.dams[2].area[1]) == (5, 7, (30_000, 5))
    assert changed.dams[0].release[1:4] == (250, 9, 350)
    with pytest.raises(jh.InputError, match="Did you mean 'Plains_capacity'"):
        checked_factors(system, {"Plain_capacity": [1]})
    with pytest.raises(jh.InputError, match=r"impossible at Plains_capacity = 10.*dead storage"):
        points_of(system, {"Plains_capacity": [10]})


def test_a_lakes_depths_are_swept_apart_from_the_weather_and_a_month_after_all_months():
    lake = {"capacity": 100, "unit": "ML", "area": [[0, 0.1]], "evaporation": 1400, "release": [1] * 12}
    system = jh.System(reservoir=lake, criteria=[{"name": "low", "below": 0.1, "at_most": 0.1}])
    factors = {"evaporation": 1.1, "lake_evaporation_factor": 0.5, "release_7": 9, "release": 2}
    [(_, changed)] = points_of(system, checked_factors(system, factors))
    assert (changed.reservoir.evaporation, changed.reservoir.release[5:8]) == (700, (2, 9, 2))


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("[12000, 0.9]", "[0.9, 12000]", "gives Gorge a mean depth of"),
        ("Wattle = 1.0", "Snowgum = 1.0", "add up to 2 times the flow at Snowgum"),
        ("evaporation = [135,", "# [", "Gorge has an area and no evaporation"),
        ("inflow = { Snowgum = 1.0 }", "", "Nothing flows into Highland"),
        ('step = "month"\ndemand', "#", "a single limit is a volume a year"),
    ],
)
def test_a_likely_slip_is_noticed(old, new, words):
    with pytest.warns(jh.Notice) as caught:
        announce_doubts(jh.System(**tomllib.loads(TEXT.replace(old, new))), 1.0)
    assert any(words in str(each.message) for each in caught)
