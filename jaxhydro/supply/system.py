"""A water supply system: its reservoirs, what feeds them, how they are run, and the criteria for its yield."""

from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any, Self

import pydantic
from pydantic import field_validator, model_validator

from jaxhydro.common.errors import unknown
from jaxhydro.common.files import PathLike, beside
from jaxhydro.common.settings import Settings, checked, explained, parse_toml
from jaxhydro.records.text import read_text
from jaxhydro.supply.tables import Backup, Catchment, Criterion, Dam, Reservoir, Rules, Transfer, Works

_FILE_KEYS = ("outline", "inflow")
_MOST_SWITCHES = 30  # each is a bit of one integer
ONLY = "Reservoir"  # the name of the one in a [reservoir] table


class System(Settings):
    """A water supply. Read one with `System.from_toml`, or pass the same tables as keywords.

    Args:
        catchment, reservoir: one reservoir, and how the fit's sites feed it.
        supply, reservoirs, transfers: in their place, the rules of the whole supply, and any number of reservoirs.
        backups: sources that turn on when storage is low.
        criteria: what a yield must meet.

    Example:
        >>> security = {"name": "security", "below": 0.05, "at_most": 1e-4}
        >>> jh.System(reservoir={"capacity": 900}, criteria=[security])
    """

    catchment: Catchment = Catchment()
    reservoir: Reservoir | None = None
    supply: Rules | None = None
    reservoirs: tuple[Dam, ...] = ()
    transfers: tuple[Transfer, ...] = ()
    backups: tuple[Backup, ...] = ()
    criteria: tuple[Criterion, ...]

    def __init__(self, **tables: Any) -> None:
        try:
            super().__init__(**tables)
        except pydantic.ValidationError as error:
            raise explained(error, "The system") from None

    # Without this, pydantic would call __init__ when it checks a file, and the message would lose the file's name.
    __init__.__pydantic_base_init__ = True  # type: ignore[attr-defined]

    @field_validator("reservoirs", "transfers", "backups", "criteria", mode="before")
    @classmethod
    def _several(cls, given: Any, field: pydantic.ValidationInfo) -> Any:
        if isinstance(given, Mapping):
            raise ValueError(f"it must be a list of tables. In TOML, head each with [[{field.field_name}]]")
        return given

    @model_validator(mode="after")
    def _fits_together(self) -> Self:
        for fault in (*self._faults_of_form(), *self._faults_of_names(), *self._faults_of_step()):
            raise ValueError(fault)
        for dam in self.reservoirs:
            self._below(dam)
        return self

    def _faults_of_form(self) -> Iterator[str]:
        if self.reservoir is None and not self.reservoirs:
            yield "the key 'reservoir' is missing. Give a [reservoir] table, or one [[reservoirs]] table for each"
        if self.reservoir is not None and (self.reservoirs or self.supply is not None):
            yield "give [reservoir], or else [supply] and [[reservoirs]], not both"
        if self.reservoirs and self.catchment != Catchment():
            yield "with [[reservoirs]], each has its own inflow or catchment, and there is no [catchment] table"
        if self.reservoirs and not any(dam.source for dam in self.reservoirs):
            yield 'no reservoir has an inflow. Give one inflow = { "SITE" = 1.0 }, or a catchment'
        if not self.criteria:
            yield "at least one criterion is needed"
        if len(self.rules.restrictions) + len(self.backups) > _MOST_SWITCHES:
            yield f"there can be at most {_MOST_SWITCHES} restrictions and backups in all"

    def _faults_of_names(self) -> Iterator[str]:
        for kind in ("reservoirs", "backups", "criteria"):
            names = [each.name for each in getattr(self, kind)]
            yield from (f"two {kind} are called '{name}'" for name in names if names.count(name) > 1)
        known = [dam.name for dam in self.reservoirs] or [ONLY]
        for kind, keys in (("reservoirs", ["downstream"]), ("transfers", ["from", "to"]), ("criteria", ["reservoir"])):
            for number, table in enumerate(getattr(self, kind), 1):
                for key in keys:
                    if (name := getattr(table, key)) not in (None, *known):
                        yield f"in {kind}[{number}].{key}: {unknown('reservoir', name, known)}"
        for number, transfer in enumerate(self.transfers, 1):
            if transfer.giver == transfer.to:
                yield f"in transfers[{number}], from and to are both '{transfer.to}'"
        for criterion in self.criteria:
            if criterion.on == "restriction" and (level := criterion.level or 1) > len(self.rules.restrictions):
                yield f"the criterion '{criterion.name}' counts restriction level {level}, and there is no such level"

    def _faults_of_step(self) -> Iterator[str]:
        by_month = self.rules.step == "month"
        for criterion in self.criteria:
            if criterion.per == "month" and not by_month:
                yield f"the criterion '{criterion.name}' counts months, which needs step = \"month\""
        for rule in (*self.rules.restrictions, *self.backups, *self.transfers):
            for key in ("below", "lifted"):
                if isinstance(getattr(rule, key, None), tuple) and not by_month:
                    yield f'twelve values of {key} need step = "month"'
        for works in self.reservoirs or (self.reservoir,):
            if works and by_month and isinstance(works.evaporation, float) and works.evaporation:
                yield "on a monthly step, evaporation needs twelve depths, January to December"

    def _below(self, dam: Dam) -> list[str]:
        """The reservoirs that this one's spill runs through."""
        downstream, path = {each.name: each.downstream for each in self.reservoirs}, [dam.name]
        while (name := downstream.get(path[-1])) is not None:
            if name in path:
                raise ValueError(f"downstream runs in a loop: {' → '.join([*path[path.index(name) :], name])}")
            path.append(name)
        return path[1:]

    @classmethod
    def from_toml(cls, path: PathLike) -> "System":
        """Read a system file.

        Args:
            path: a TOML file. Paths in it are relative to it.

        Returns:
            The system.

        Example:
            >>> jh.System.from_toml("configs/reservoir.toml")
        """
        return checked(cls, parse_toml(read_text(path), path), path).rooted(Path(path).parent)

    def with_catchments(self, change: Callable[[Catchment], dict[str, Any]]) -> "System":
        """The system with some keys of each [catchment] changed."""

        def changed(holder: Any) -> Any:
            own = holder.catchment
            return holder.model_copy(update={"catchment": own and own.model_copy(update=change(own))})

        return changed(self).model_copy(update={"reservoirs": tuple(map(changed, self.reservoirs))})

    def rooted(self, folder: Path) -> "System":
        def paths(catchment: Catchment) -> dict[str, str]:
            given = {key: getattr(catchment, key) for key in _FILE_KEYS}
            return {key: str(beside(folder, name).absolute()) for key, name in given.items() if name is not None}

        return self.with_catchments(paths)

    def files(self) -> list[Path]:
        names = (getattr(dam.catchment, key, None) for dam in self.dams for key in _FILE_KEYS)
        return [Path(name) for name in names if name is not None]

    def counted_per(self, criterion: Criterion) -> str:
        return criterion.per or self.rules.step

    @property
    def rules(self) -> Rules:
        return self.reservoir or self.supply or Rules()

    @property
    def dams(self) -> tuple[Dam, ...]:
        """Every reservoir, in the file's order."""
        if self.reservoir is None:
            return self.reservoirs
        works = {key: getattr(self.reservoir, key) for key in Works.model_fields}
        return (Dam.model_construct(name=ONLY, catchment=self.catchment, **works),)

    @property
    def upstream_first(self) -> list[Dam]:
        """The order of the arithmetic, which does not depend on that of the file."""
        return sorted(self.dams, key=lambda dam: (-len(self._below(dam)), dam.name))

    @property
    def capacity(self) -> float:
        return sum(dam.capacity for dam in self.dams)

    @property
    def plain(self) -> bool:
        """Whether it is one reservoir with none of the extras, which has a faster balance of its own."""
        if self.reservoir is None or self.backups or any(each.on != "storage" for each in self.criteria):
            return False
        extras = [getattr(self.reservoir, key) for key in Works.model_fields if key != "capacity"]
        levels = self.reservoir.restrictions
        return all(each is None for each in extras) and all(
            e.lifted is None and isinstance(e.below, float) for e in levels
        )

    def within_dead_storage(self) -> list[str]:
        """The criteria whose level no demand can reach."""

        def within(rule: Criterion) -> bool:
            dams = [dam for dam in self.dams if rule.reservoir in (None, dam.name)]
            return (rule.below or 1) * sum(dam.capacity for dam in dams) <= sum(dam.dead or 0 for dam in dams)

        return [rule.name for rule in self.criteria if within(rule)]

    def alone(self, dam: Dam) -> "System":
        """One reservoir's catchment, feeding a plain reservoir of the whole capacity."""
        reservoir = Reservoir(
            capacity=self.capacity, **self.rules.model_dump(include={"unit", "step", "demand_pattern"})
        )
        return System.model_construct(catchment=dam.source, reservoir=reservoir, criteria=self.criteria)

    def resized(self, capacity: float, name: str | None = None) -> "System":
        """With one reservoir of this capacity, or else this much in all, shared as the live storage is now."""
        if self.reservoir is not None:
            return self.model_copy(update={"reservoir": self.reservoir.model_copy(update={"capacity": capacity})})
        chosen = [dam for dam in self.reservoirs if name in (None, dam.name)]
        dead = sum(dam.dead or 0 for dam in chosen)
        factor = (capacity - dead) / (sum(dam.capacity for dam in chosen) - dead)
        sizes = {dam.name: (dam.dead or 0) + factor * (dam.capacity - (dam.dead or 0)) for dam in chosen}
        dams = (dam.model_copy(update={"capacity": sizes.get(dam.name, dam.capacity)}) for dam in self.reservoirs)
        return self.model_copy(update={"reservoirs": tuple(dams)})
