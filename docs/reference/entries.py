"""Two Sphinx directives: `entries` prints docstrings under the names that users write, and `command` a command's help.

Autodoc would name a method after its private module and class, and whatever the reference shows becomes a promise.
"""

import inspect
import pkgutil
import re
from typing import Any, NamedTuple

import typer.main

import jaxhydro as jh
from jaxhydro.cli.app import app
from jaxhydro.models.bayesian.fit import prepare
from jaxhydro.models.catalogue import fit_class
from jaxhydro.models.options import BAYESIAN
from jaxhydro.runoff.fit import RUNOFF_MODELS, RunoffFit

# A method goes by the name that index.md gives to an object of its kind.
KINDS = {
    "fit": "models.fit:Fit",
    "bayesian": "models.bayesian.fit:BayesianFit",
    "mixture": "models.bayesian.mixture:Mixture",
    "hsm": "models.hsm.fit:HsmFit",
    "daily": "models.daily.fit:DailyFit",
    "latent": "models.latent.fit:LatentFit",
    "multiscale": "models.multiscale.fit:MultiscaleFit",
    "tpm": "models.tpm.fit:TpmFit",
    "river": "models.river.fit:RiverFit",
    "runoff": "runoff.fit:RunoffFit",
    "model": "core.named:NamedModel",
    "checks": "evaluation.annual:AnnualChecks",
    "flow_checks": "evaluation.flows:FlowChecks",
    "runoff_checks": "evaluation.runoff:RunoffChecks",
    "grades": "evaluation.grades:Grades",
    "diagnostics": "evaluation.diagnose:Diagnostics",
}
COMMANDS = typer.main.get_command(app).commands


class Entry(NamedTuple):
    kind: str  # the Sphinx directive
    name: str
    parameters: list[inspect.Parameter]
    doc: str
    model: str = ""  # set where it gives one model's options

    def heading(self) -> str:
        if self.kind in ("attribute", "exception"):
            return self.name
        signature = re.sub(r"'([^']*)'", r'"\1"', str(inspect.Signature(self.parameters)))
        if self.model:
            signature = re.sub(r"^\((record, )?", rf'(\1"{self.model}", ', signature)
        return self.name + signature


def entry(words: str) -> Entry:
    """From a name such as "jaxhydro.read" or "fit.generate", or one with a model, such as "jaxhydro.fit hsm"."""
    name, _, model = words.partition(" ")
    if model:
        return _for_model(name, model)
    owner, member = name.split(".", 1)
    found = pkgutil.resolve_name(f"jaxhydro:{member}" if owner == "jaxhydro" else f"jaxhydro.{KINDS[owner]}.{member}")
    if not callable(found):
        return Entry("attribute", name, [], inspect.getdoc(found))
    if inspect.isclass(found) and issubclass(found, Exception):
        return Entry("exception", name, [], inspect.getdoc(found))
    return Entry("class" if inspect.isclass(found) else "function", name, _parameters(found), inspect.getdoc(found))


def _parameters(function: Any) -> list[inspect.Parameter]:
    """Without their annotations, most of which name private types."""
    given = inspect.signature(function).parameters.values()
    given = [each.replace(annotation=each.empty) for each in given if each.name != "self"]
    # An empty table of settings would show as its private class.
    return [each.replace(default={}) if hasattr(each.default, "model_dump") else each for each in given]


def _for_model(name: str, model: str) -> Entry:
    kind = RunoffFit if model in RUNOFF_MODELS else fit_class(model)
    function = (
        kind.from_parameters if name == "jaxhydro.from_parameters" else prepare if model in BAYESIAN else kind.estimate
    )
    parameters = [each for each in _parameters(function) if each.name not in ("model", "seed")]
    doc = inspect.getdoc(function)
    if name == "jaxhydro.fit":  # whose own docstring describes every model's options
        taken = {each.name for each in parameters}
        described = re.findall(r"^    ([\w, ]+): (?:\(.*?\) )?(.*(?:\n {8}.*)*)", inspect.getdoc(jh.fit), re.MULTILINE)
        lines = "".join(f"    {names}: {text}\n" for names, text in described if taken & set(names.split(", ")))
        doc = doc.replace("\nReturns:", f"\nArgs:\n{lines}\nReturns:")
    return Entry("function", name, parameters, doc, model)


def _markup(found: Entry) -> list[str]:
    """An entry as reStructuredText. A name in backticks is code, and a link if it is another entry."""
    from sphinx.ext.napoleon import Config, GoogleDocstring

    def code(match: re.Match) -> str:
        name = match[1].removeprefix("jh.").removesuffix("()")
        if name in jh.__all__ and match[1] not in [each.name for each in found.parameters]:
            return f":py:obj:`{match[1]} <jaxhydro.{name}>`"
        return f":py:obj:`{match[1]}`" if name.split(".")[0] in KINDS and "." in name else f"``{match[1]}``"

    text, _, example = found.doc.partition("\n\nExample:\n")
    text = re.sub(r"(Returns:\n +)", r"\1:", text)  # or Napoleon would take the words before a colon for a type
    body = GoogleDocstring(re.sub(r"`([^`]+)`", code, text), Config(napoleon_use_param=False)).lines()
    body = [line.replace("** -- ", "** – ") for line in body]
    body += ["", ".. code-block:: pycon", "", *example.splitlines()]
    options = [":no-index:"] if found.model else []
    return [f".. py:{found.kind}:: {found.heading()}", *(f"   {line}" for line in [*options, "", *body]), ""]


def _help(name: str) -> list[str]:
    """A command's help as reStructuredText."""

    def plain(text: str) -> str:
        return re.sub(r"`([^`]+)`", r"``\1``", re.sub(r"([*|_\\])(?![^`]*`(?:\W|$))", r"\\\1", text))

    command = COMMANDS[name]
    context = command.context_class(command, info_name=f"jaxhydro {name}", help_option_names=[])
    usage = " ".join([f"jaxhydro {name}", *command.collect_usage_pieces(context)])
    lines = [*plain(inspect.cleandoc(command.help)).splitlines(), "", ".. code-block:: text", "", f"   {usage}", ""]
    for term, meaning in filter(None, (each.get_help_record(context) for each in command.params)):
        lines += [f"``{term}``", f"   {plain(meaning)}", ""]
    return lines


def setup(sphinx: Any) -> None:
    from sphinx.util.docutils import SphinxDirective

    class Generated(SphinxDirective):
        has_content = True

        def run(self) -> list[Any]:
            write = _help if self.name == "command" else lambda words: _markup(entry(words))
            nodes = self.parse_text_to_nodes("\n".join(line for words in self.content for line in write(words)))
            for node in nodes:
                node["support_smartquotes"] = False  # what is in quotes is there to be copied
            return nodes

    sphinx.add_directive("entries", Generated)
    sphinx.add_directive("command", Generated)
