"""Commands that run a saved fit through a reservoir."""

import itertools
import re
from pathlib import Path
from typing import Annotated, Any

from typer import Option

from jaxhydro.cli import options
from jaxhydro.cli.console import running
from jaxhydro.cli.steps import load_fit
from jaxhydro.common.errors import InputError, collect_notices, with_warnings
from jaxhydro.common.files import require_new


def reservoir_yield(
    fit: options.FitFile,
    system: options.SystemFile,
    demand: Annotated[float | None, Option(help="Find the capacity that this demand needs, instead.")] = None,
    reservoir: Annotated[str | None, Option(help="With --demand: the one reservoir to resize, of several.")] = None,
    years: options.Years = 10_000,
    replicates: options.Replicates = 1000,
    seed: options.Seed = 0,
    uncertainty: options.Uncertainty = "posterior",
    rainfall: options.Rainfall = None,
    checkpoint: Annotated[
        Path | None, Option(help="A folder for finished work, so that a stopped run resumes.")
    ] = None,
    scheduler: options.Scheduler = None,
    threads: options.Threads = None,
    memory: options.Memory = None,
    json: options.Json = False,
) -> None:
    """Find the largest demand that meets every criterion."""
    if reservoir is not None and demand is None:
        raise InputError("--reservoir names the one whose capacity is found, so it needs --demand.")
    size: dict[str, Any] = {"years": years, "replicates": replicates, "seed": seed, "uncertainty": uncertainty}
    with running(json, client=scheduler, threads=threads, memory=memory) as console:
        from jaxhydro.supply import capacity, yields
        from jaxhydro.supply.answers import as_found
        from jaxhydro.supply.system import System

        fitted, supplied = load_fit(fit, rainfall), System.from_toml(system)
        words = []
        answer: Any
        if demand is None:
            answer = yields.reservoir_yield(fitted, supplied, checkpoint=checkpoint, **size)
            low, _, high = (as_found(each, answer.error) for each in answer.spread)
            words.append(f"Nine in ten replicates have a yield of their own from {low} to {high}.")
            found = {"yield": answer.value, "spread": answer.spread.to_dict()}
        else:
            answer = capacity.required_capacity(
                fitted, supplied, demand, reservoir=reservoir, checkpoint=checkpoint, **size
            )
            found = {"capacity": answer.value, "demand": demand}
        found |= {name: getattr(answer, name) for name in ("binding", "error", "unit", "criteria", "basis", "warnings")}
        found |= {"checks": answer.checks.reset_index().to_dict("records")}
        headline = with_warnings(f"{answer.headline()}. {answer.basis}", answer.warnings)
        console.show(headline, *words, **found, **size, scenario=fitted.scenario and str(fitted.scenario))


def _has_thousands(words: list[str]) -> bool:
    """Whether 1,205,500 is one number. Values to compare run in order, with no leap of twenty times."""
    if not all(re.fullmatch(r" *\d{1,3}", word) for word in words):
        return False
    values = list(map(int, words))
    pairs = [(int(one), int(two)) for one, two in itertools.pairwise(words) if int(one) and re.fullmatch(r"\d{3}", two)]
    ordered = values in (sorted(values), sorted(values, reverse=True))
    return any(two >= 20 * one for one, two in pairs) or (not ordered and len(pairs) >= len(words) / 2 > 1.5)


def _factor(text: str) -> tuple[str, Any]:
    """NAME=A,B,C or NAME=FIRST:LAST:COUNT."""
    name, equals, values = (part.strip() for part in text.partition("="))
    if not equals or values.count(":") not in (0, 2):
        raise InputError(
            f"--vary needs NAME=A,B,C or NAME=FIRST:LAST:COUNT, such as capacity=800:1200:5, not '{text}'."
        )
    if ":" in values:
        return name, dict(zip(("first", "last", "count"), values.split(":"), strict=True))
    words = [word.strip() for word in values.split(",") if word.strip()]
    if any(re.fullmatch(r"0\d\d(\.\d+)?", word) for word in words) or _has_thousands(values.split(",")):
        raise InputError(
            f"Write the numbers in --vary {text} without thousands separators: commas part the values. If these are "
            "the values that you mean, give each a decimal point."
        )
    try:
        return name, words if name == "model" else [float(word) for word in words]
    except ValueError:
        return name, words


def sweep(
    fit: options.FitFile,
    system: options.SystemFile,
    vary: Annotated[
        list[str], Option(metavar="NAME=VALUES", help="capacity=800,1000 or trigger=0.4:0.7:4. Repeatable.")
    ],
    demand: Annotated[list[float] | None, Option(help="Also give drought probability at this demand.")] = None,
    out: Annotated[Path, Option(help="The folder for the report and tables.")] = Path("jaxhydro-sweep"),
    years: options.Years = 10_000,
    replicates: options.Replicates = 1000,
    seed: options.Seed = 0,
    uncertainty: options.Uncertainty = "posterior",
    overwrite: options.Overwrite = False,
    scheduler: options.Scheduler = None,
    threads: options.Threads = None,
    memory: options.Memory = None,
    json: options.Json = False,
) -> None:
    """Find the yield over a grid of capacity, triggers, rainfall and more."""
    size: dict[str, Any] = {"years": years, "replicates": replicates, "seed": seed, "uncertainty": uncertainty}
    require_new(out, overwrite, folder=True)
    with running(json, client=scheduler, threads=threads, memory=memory) as console, collect_notices() as notices:
        from jaxhydro.study.run import REPORT, checksums, results_folder, write_outcome
        from jaxhydro.study.sweep import outcome_of, values_of
        from jaxhydro.supply.sweep import sweep
        from jaxhydro.supply.system import System

        factors = {name: values_of(name, given) for name, given in map(_factor, vary)}
        if len(factors) < len(vary):
            raise InputError("A factor is given twice. List all its values in one --vary.")
        fitted, supplied = load_fit(fit), System.from_toml(system)
        settings = size | {"sweep": factors, "demands": demand, "system": supplied.model_dump(mode="json")}
        inputs = [fit, system, *supplied.files()]
        resolved = {"study": settings, "seed": seed, "sha256": checksums(inputs, Path())}
        with results_folder(out, resolved, inputs) as partial:
            outcome = outcome_of(sweep(fitted, supplied, factors, demands=demand, **size), fitted)
            write_outcome(outcome, partial, "Sensitivity of the yield", "", notices, resolved)
        words = with_warnings(outcome.answer, outcome.warnings), f"The report is {out / REPORT}."
        console.show(
            *words, answer=outcome.answer, warnings=outcome.warnings, table=outcome.summary, report=out / REPORT
        )
