"""The engine has one compiled entry point, so the class of a model or consumer must be part of its cache key."""

import jax
import numpy as np

from jaxhydro.core.pytree import Pytree, static
from jaxhydro.engine.kernel import Keep
from jaxhydro.models.tpm.model import TotalAndWettest


def test_classes_with_the_same_fields_have_different_structures():
    assert jax.tree.structure(Keep()) != jax.tree.structure(TotalAndWettest())


def test_each_class_runs_its_own_program():
    # A mix-up needs a near collision of hashes, which 300 classes all but guarantee.
    number_of = jax.jit(lambda node: np.int32(node.number))
    classes = [type(f"Class{number}", (Pytree,), {"number": number}) for number in range(300)]
    assert [int(number_of(each())) for each in classes] == list(range(300))


def test_static_fields_stay_out_of_the_leaves_and_come_back():
    class Gauge(Pytree):
        mean: float
        name: str = static()
        sd: float = 2.0

    doubled = jax.tree.map(lambda leaf: 2 * leaf, Gauge(3.0, "Dalby"))
    assert (doubled.mean, doubled.name, doubled.sd) == (6.0, "Dalby", 4.0)
    assert jax.tree.structure(doubled) != jax.tree.structure(Gauge(3.0, "Oakey"))
