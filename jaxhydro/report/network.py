"""The words and tables of a report on several reservoirs, and of an outlook."""

from collections.abc import Callable

import numpy as np
import pandas as pd
import xarray as xr

from jaxhydro.common.words import as_given, number, percent, quantity
from jaxhydro.report import drought, network_figures
from jaxhydro.report.page import Callout, Item, Picture, Section, Table
from jaxhydro.supply.catchment import Gauged
from jaxhydro.supply.network.feeds import Feeds
from jaxhydro.supply.network.labels import MEANINGS
from jaxhydro.supply.system import System
from jaxhydro.supply.tables import Dam, LakeWeather, Switch, twelve

_NOT_MODELLED = (
    "There is one demand, which any reservoir can serve. Competing demands, water rights, travel times, losses in "
    "rivers and pipes, flood operations and water quality are not modelled. For those, export the ensemble with "
    "jaxhydro export, and run it in a tool such as pywr or Source."
)


def _range(value: float | tuple[float, ...] | None, shown: Callable[[float], str] = number) -> str:
    if value is None:
        return "–"
    low, high = (shown(float(each)) for each in (twelve(value).min(), twelve(value).max()))
    return low if low == high else f"{low} to {high}, by month"


def _inflow(catchment: Gauged | None) -> str:
    if catchment is None:
        return "–"
    line, sites = catchment.line, " + ".join(f"{weight:.3g} × {site}" for site, weight in catchment.weights.items())
    words = f"{catchment.variable} of {sites}"
    words = words if line.slope == 1 else f"{line.slope:,.4g} × ({words})"
    words += f" {'−' if catchment.intercept < 0 else '+'} {number(abs(catchment.intercept), 4)}" * bool(line.intercept)
    return words + f", with scatter of {number(catchment.noise)}" * bool(catchment.noise)


def _evaporation(dam: Dam) -> str:
    if isinstance(lake := dam.evaporation, LakeWeather):
        return f"{lake.factor:g} × generated {lake.variable} at {lake.site}, less rain"
    return "–" if lake is None else f"{np.sum(lake):,.0f} mm a year"


def _levels(rule: Switch) -> dict[str, str]:
    return {"On below": _range(rule.below, percent), "Off at": _range(rule.until, percent)}


def system_section(system: System, feeds: Feeds) -> Section:
    unit, step = feeds.volume_unit, system.rules.step
    reservoirs = {
        dam.name: {
            "Capacity": as_given(dam.capacity, ""),
            "Dead": _range(dam.dead),
            "Inflow": _inflow(feeds.catchments.get(dam.name)),
            "Net evaporation": _evaporation(dam),
            "Release": _range(dam.release),
            "Outlet": _range(dam.outlet),
        }
        for dam in system.dams
    }
    rules = {
        f"Restriction {level}": _levels(each) | {"Effect": f"cuts demand by {percent(each.cut)}"}
        for level, each in enumerate(system.rules.restrictions, 1)
    }
    rules |= {each.name: _levels(each) | {"Effect": f"gives up to {_range(each.capacity)}"} for each in system.backups}
    for count, each in enumerate(system.transfers, 1):
        level = f"{_range(each.below, percent)} of {each.to}"
        effect = f"moves up to {_range(each.most)} from {each.giver}"
        rules[f"Transfer {count}"] = {"On below": level, "Off at": level, "Effect": effect}
    items: list[Item] = [
        f"The reservoirs start full, and are balanced once a {step}. Each takes its inflow, loses evaporation and "
        "makes its release. Transfers run next. Backups that are on then supply first, and the rest is drawn so as to "
        "leave the reservoirs equally full, as far as their outlets allow. What is over capacity spills.",
        Picture(network_figures.system_diagram(system), "What is not released or spilt to another reservoir leaves."),
        Table(
            pd.DataFrame(reservoirs).T.rename_axis("Reservoir"),
            f"Volumes in {unit or 'the unit of the inflow'}. Releases and outlets are volumes a {step}.",
        ),
    ]
    if rules:
        caption = f"Levels are shares of total capacity unless a reservoir is named. Volumes are for a {step}."
        items.append(Table(pd.DataFrame(rules).T.rename_axis("Rule"), caption))
    return Section("The system", [*items, _NOT_MODELLED])


def balance_table(measures: xr.Dataset, history: xr.Dataset | None) -> pd.DataFrame:
    """The mean year's water, in the ensemble and in the record."""
    table = pd.DataFrame({"generated": {name: measures[name].item() for name in MEANINGS}}).rename_axis("flow")
    if history is not None:
        steps = 12 if "time" in history.dims else 1
        table["record"] = [steps * history[name].mean().item() for name in MEANINGS]
    return table.assign(meaning=list(MEANINGS.values()))


def why_short(measures: xr.Dataset) -> str:
    dry, limited, step = measures["dry"].item(), measures["outlet_limited"].item(), measures["length"].attrs["step"]
    if not dry + limited:
        return "The restricted demand was always met."
    words = f"Supply falls short of the restricted demand in {percent(dry + limited, 2)} of {step}s"
    if not dry:
        return f"{words}, always because an outlet cannot deliver the water that there is."
    if not limited:
        return f"{words}, and in all of them there is too little water, whatever the outlets could deliver."
    share = measures["outlet_shortfall"].item() / measures["shortfall"].item()
    return (
        f"{words}: in {percent(dry, 2)} because there is no water, and in {percent(limited, 2)} only because an outlet "
        f"cannot deliver what there is. Outlets' limits cause {percent(share, 2)} of the volume that is lacking."
    )


def balance_section(measures: xr.Dataset, history: xr.Dataset | None) -> Section:
    table = balance_table(measures, history).rename(index=lambda name: name.replace("_", " ").capitalize())
    caption = (
        f"The mean year, in {measures['inflow'].attrs['units']}. Inflow and backup make up supply, evaporation, "
        "releases and spills, apart from what is drawn from the full reservoirs at the start."
    )
    droughts = "The three replicates whose total storage fell lowest over two years. The reservoirs are stacked."
    items: list[Item] = [Table(table.rename(columns=str.capitalize).rename_axis(""), caption), why_short(measures)]
    return Section("Where the water goes", [*items, Picture(network_figures.worst_droughts(measures), droughts)])


def history_section(history: xr.Dataset, system: System, demand: str) -> Section:
    unit, step = history["storage"].attrs["units"], system.rules.step
    lowest = history["storage"].sum("reservoir").min().item() / system.capacity
    short, limited = history["shortfall"].sum().item(), history["outlet_shortfall"].sum().item()
    words = (
        f"Run through the record as it was observed, at {demand} a year, total storage falls at worst to "
        f"{percent(lowest, 2)} of capacity, and supply is restricted in {int((history['restriction'] > 0).sum())} of "
        f"{history['restriction'].size} {step}s. "
    )
    if short:
        words += f"It falls short by {quantity(short, unit)} in all, "
        words += f"{percent(limited / short, 2)} of it through outlets' limits. "
    return Section(
        "The record's own answer",
        [
            f"{words}The record is one history of many that could have happened.",
            Picture(drought.storage_trace(history, system), "Storage through the record, starting full."),
        ],
    )


def outlook_in_words(outlook: xr.Dataset) -> str:
    last, unit = outlook.isel(time=-1), outlook["bands"].attrs["units"]
    share = outlook["opening"].sum().item() / outlook["capacity"].sum().item()

    def chance(value: float) -> str:
        return percent(value, 2) if value else f"under 1 in {outlook.sizes['replicate']:,}"

    restricted = (
        f"of restrictions is {chance(last['p_restriction_by'][0].item())}, and that " if outlook.sizes["level"] else ""
    )
    scenario = f" This is under a scenario ({outlook.attrs['scenario']})." if "scenario" in outlook.attrs else ""
    return (
        f"From {percent(share, 2)} full at the start of {outlook.attrs['start']}, at a demand of "
        f"{as_given(outlook['demand'].item(), unit)} a year, and within {outlook.sizes['time']} "
        f"{outlook.attrs['step']}s, the chance {restricted}of running dry is {chance(last['p_dry_by'].item())}."
        f"{scenario}"
    )


def outlook_table(outlook: xr.Dataset) -> pd.DataFrame:
    """A row for each step: closing storage, and the chance that each trouble has come by then."""
    bands = {f"Storage {percent(each['quantile'].item())}": each.values for each in outlook["bands"][[0, 2, 4]]}
    months = pd.Index(outlook["time"].values.astype("datetime64[M]").astype(str), name=outlook.attrs["step"])
    return pd.DataFrame(bands | network_figures.chances_by_then(outlook), months)


def outlook_summary(outlook: xr.Dataset) -> pd.DataFrame:
    """Every third, sixth or twelfth month, and the last."""
    table = outlook_table(outlook)
    stride = next((each for each in (1, 3, 6) if len(table) <= 8 * each), 12)
    return table.iloc[sorted({*range(stride - 1, len(table), stride), len(table) - 1})]


def outlook_section(outlook: xr.Dataset, with_answer: bool = True) -> Section:
    table = outlook_summary(outlook)
    shown = table.assign(**{name: table[name].map(lambda each: percent(each, 2)) for name in table.columns[3:]})
    caption = (
        f"Percentiles of total closing storage, and the chance that each thing has happened by then, from "
        f"{outlook.sizes['replicate']:,} synthetic futures. Running dry is a shortfall for lack of water."
    )
    items: list[Item] = [
        outlook.attrs["conditioned_on"],
        Picture(network_figures.fan_chart(outlook), "The outlook. It uses no weather forecast."),
        Table(shown.rename_axis(str(table.index.name).capitalize()), caption),
    ]
    return Section("Outlook", [*[Callout(outlook_in_words(outlook))] * with_answer, *items])
