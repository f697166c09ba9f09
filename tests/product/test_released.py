"""A program, command or study that was written for a release keeps working.

released.json is what release f0eac49 accepted, read from its own code. Add to it at a release, and never take from it.
"""

import inspect
import json
import pkgutil
import runpy
import typing
from pathlib import Path

import pydantic
import pytest

import jaxhydro as jh
from jaxhydro.models.bayesian.priors import PriorSettings
from jaxhydro.models.hsm.posterior import HsmPriors
from jaxhydro.study.run import _KINDS

RELEASED = json.loads(Path(__file__).with_name("released.json").read_text("utf-8"))
REFERENCE = runpy.run_path(str(Path(__file__).parents[2] / "docs" / "reference" / "entries.py"))


def arguments(parameters):
    """Such as "years=100", with a star before those that can only be given by name."""
    return [
        "*" * (each.kind is each.KEYWORD_ONLY) + each.name + f"={each.default!r}" * (each.default is not each.empty)
        for each in parameters
        if each.kind is not each.VAR_KEYWORD
    ]


def flags(command):
    """A command's arguments in their order, and its options as if they were keywords."""
    return [
        "*" * (each.param_type_name == "option") + name + f"={each.default}" * (not each.required)
        for each in command.params
        for name in [*each.opts, *each.secondary_opts]
    ]


def keys(table, prefix="*"):
    """Each key of a table and of those inside it, with its default and the words that it may be."""
    for name, field in table.model_fields.items():
        default = field.get_default(call_default_factory=True)
        default = "{}" if isinstance(default, pydantic.BaseModel) else json.dumps(default, default=str)
        yield prefix + name + f"={default}" * (not field.is_required())
        kinds = [field.annotation]
        for kind in kinds:
            if typing.get_origin(kind) is typing.Literal:
                yield from (f"{prefix}{name} may be {word}=" for word in typing.get_args(kind))
            elif inspect.isclass(kind) and issubclass(kind, pydantic.BaseModel):
                yield from keys(kind, f"{prefix}{name}.")
            else:
                kinds.extend(typing.get_args(kind))


def breaks(then, now):
    """What stops a call that was right `then` from meaning the same `now`."""
    names = {each.lstrip("*").partition("=")[0]: each for each in now}
    in_order = [name for name, each in names.items() if not each.startswith("*")]
    for place, each in enumerate(then):
        name, optional, default = each.lstrip("*").partition("=")
        if name not in names:
            yield f"{name} is gone"
        elif not each.startswith("*") and in_order[place : place + 1] != [name]:
            yield f"{name} has moved"
        elif optional and names[name].partition("=")[1:] != ("=", default):
            yield f"{each} is now {names[name]}"
    known = {each.lstrip("*").partition("=")[0] for each in then}
    for name, each in names.items():  # a new table may have keys that it needs
        if "=" not in each and name not in known and name.rpartition(".")[0] in ("", *known):
            yield f"{name} is now needed"


@pytest.mark.parametrize(
    "now",
    [["a", "*c=1"], ["b=0", "a", "*c=1"], ["a", "*b=0", "*c=1"], ["a", "b=0", "*c=2"], ["a", "b=0", "*c=1", "*d"]],
)
def test_a_break_would_be_seen(now):
    assert list(breaks(["a", "b=0", "*c=1"], now))


def all_breaks(part, current):
    return [(name, each) for name, then in RELEASED[part].items() for each in breaks(then, list(current(name)))]


def test_names_and_their_arguments():
    assert all_breaks("names", lambda name: arguments(REFERENCE["entry"](name).parameters)) == []


def test_commands_and_their_flags():
    assert all_breaks("commands", lambda name: flags(REFERENCE["COMMANDS"][name])) == []


def test_the_keys_of_studies_systems_and_priors():
    tables = {kind: pkgutil.resolve_name(f"jaxhydro.study.{home}") for kind, home in _KINDS.items()}
    tables |= {"system": jh.System, "priors": PriorSettings, "hsm priors": HsmPriors}
    assert all_breaks("keys", lambda name: keys(tables[name])) == [
        # Still 1, but for a text file of 10,000 years, which the release refused.
        ("daily", "*simulation.start_year=1 is now *simulation.start_year=null"),
        # Still these values, but for flow and free correlation, where they were a fault: see docs/bayesian-models.md.
        ("priors", "*m_weight=1.0 is now *m_weight=null"),
        ("priors", "*s_dof=2.0 is now *s_dof=null"),
        ("priors", "*lambda_range=[-2.0, 2.0] is now *lambda_range=null"),
        ("priors", "*lkj=1.0 is now *lkj=null"),
    ]
