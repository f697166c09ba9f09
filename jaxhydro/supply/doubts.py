"""What is allowed in a system, but is more likely a mistake or would mislead."""

from collections import Counter

from jaxhydro.common.errors import caution, notify
from jaxhydro.common.words import number
from jaxhydro.supply.system import System
from jaxhydro.supply.tables import Dam

_DEPTHS = 0.3, 300  # the mean depth of any real reservoir, in metres


def announce_doubts(system: System, millimetre: float) -> None:
    """`millimetre` is the volume of 1 mm on 1 km², in the system's unit."""
    cuts = [level.cut for level in system.rules.restrictions]
    if cuts != sorted(cuts):
        applies = "deepest level's" if system.reservoir else "largest that is on"
        caution(f"A deeper restriction has a smaller cut. Cuts do not add up: only the {applies} applies.")
    for name in system.within_dead_storage():
        caution(
            f"The level of '{name}' is within dead storage, which no demand can draw on. Levels are shares of the "
            'whole capacity. To limit running dry, use on = "shortfall".'
        )
    warn_if_beyond_areas(system)
    filled = {dam.downstream for dam in system.dams} | {each.to for each in system.transfers}
    shares: Counter[str] = Counter()
    for dam in system.dams:
        _of_the_lake(dam, millimetre)
        shares.update(dam.inflow or {})  # type: ignore[arg-type]
        if dam.source is None and dam.name not in filled:
            caution(f"Nothing flows into {dam.name}. Give it an inflow or a transfer, or put it downstream of another.")
    for site, share in shares.items():
        if share > 1.001:
            notify(f"The reservoirs' inflows add up to {share:g} times the flow at {site}. A share of 1 is all of it.")
    limits = [each for dam in system.dams for each in (dam.release, dam.outlet, dam.evaporation)]
    limits += [*(each.most for each in system.transfers), *(each.capacity for each in system.backups)]
    if system.rules.step == "year" and {tuple, float} <= {type(each) for each in limits if each}:
        notify('The step is a year, so a single limit is a volume a year. For volumes a month, give step = "month".')


def _of_the_lake(dam: Dam, millimetre: float) -> None:
    if dam.area and dam.evaporation is None:
        notify(f"{dam.name} has an area and no evaporation, so its lake loses nothing.")
    elif dam.area and (area := dam.area[-1][1]):
        depth = (dam.area[-1][0] or dam.capacity) / (1000 * millimetre * area)
        if not _DEPTHS[0] <= depth <= _DEPTHS[1]:
            caution(
                f"The area curve gives {dam.name} a mean depth of {number(depth, 2)} m. Each point must be [storage, "
                "area], with the storage in the system's unit and the area in km²."
            )


def warn_if_beyond_areas(system: System) -> None:
    for dam in system.dams:
        if dam.evaporation is not None and dam.area and len(dam.area) > 1 and dam.capacity > 1.01 * dam.area[-1][0]:
            notify(
                f"The area curve of {dam.name} ends at a storage of {dam.area[-1][0]:g}, short of its capacity. It was "
                "extended along its last segment."
            )
