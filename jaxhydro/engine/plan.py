"""How a run is cut into tasks, from the kind of device and a memory budget."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import jax
import numpy as np

from jaxhydro.core.model import Consumer, Model, Wrapper, innermost
from jaxhydro.core.noise import stream_for
from jaxhydro.engine.kernel import Keep, SideBySide, begin, one_block
from jaxhydro.engine.programs import Program

GPU_LANES = 32_768
# A block's noise and other intermediate arrays take about this many times the room of its values.
_WORKING_COPIES = 6
# Values in one task: a fraction of a second on a core, so that Ctrl-C, progress and checkpoints are never far off.
_CPU_TASK_VALUES = 2**24
_GPU_TASK_VALUES = 2**32
_FEW_ROUNDS = 4
# A few long replicates get a narrow block. For shorter ones, compiling a second program would cost more than it saves.
# With a single lane XLA would drop that axis, fuse the work differently, and so change its rounding.
_FEW_REPLICATES, _FEW_LANES, _LONG_YEARS = 32, 8, 5000

_begin, _one_block = Program(begin), Program(one_block, inline=True)


@dataclass(frozen=True)
class Plan:
    model: Model
    lanes: int
    wide: bool  # whether it is a GPU's
    task_years: int
    slots: int
    chained: bool  # whether a span of years needs the one before it
    result_shape: Any  # a span's carry, output and counts, for one block

    def evened(self, years: int, replicates: int, workers: int) -> "Plan":
        """Cut a short run into equal tasks, so that no worker waits while another finishes."""
        groups, spans = math.ceil(replicates / self.lanes), math.ceil(years / self.task_years)
        if self.chained or groups * spans > _FEW_ROUNDS * workers:
            return self
        spans = max(math.ceil(groups * spans / workers) * workers // groups, spans)
        return replace(self, task_years=math.ceil(years / spans / self.model.stride) * self.model.stride)

    def chains(self, years: int, replicates: int) -> Iterator[tuple[range, range]]:
        """The replicates and years of each run of tasks that must follow one another."""
        length = years if self.chained else self.task_years
        for replicate in range(0, replicates, self.lanes):
            for year in range(0, years, length):
                yield range(replicate, min(replicate + self.lanes, replicates)), range(year, min(year + length, years))


def size_in_bytes(tree: Any) -> int:
    return sum(math.prod(leaf.shape) * leaf.dtype.itemsize for leaf in jax.tree.leaves(tree))


def trial(model: Model, consumer: Consumer, lanes: int, wide: bool = False) -> tuple[Any, Any, Any]:
    """The shapes of the carry, the output and the block. Nothing is computed."""
    stream = stream_for(0, 0, lanes, wide=wide)
    carry = _begin.eval_shape(model, consumer, stream)
    return _one_block.eval_shape(model, consumer, stream, carry, np.int32(0), np.int32(0))


def _power_of_two(at_most: float) -> int:
    return 1 << max(int(at_most), 1).bit_length() - 1


def make_plan(model: Model, consumer: Consumer, years: int, replicates: int, platform: str, memory: float) -> Plan:
    """Plan a run in which each task may use `memory` bytes.

    On a CPU a block always has the model's own years, so every plan agrees to the last bit.
    """
    lanes, wide = model.lanes, platform != "cpu"
    carry, output, block = trial(model, consumer, lanes, wide)
    inner = trial(innermost(model), Keep(), lanes)[2] if isinstance(model, Wrapper) else block
    finest = max(inner.values, block.values, key=lambda values: len(values) == 366)  # a wrapper may make the days
    # Days go through matrix products, whose rounding can depend on their width.
    narrow = replicates <= _FEW_REPLICATES and years >= _LONG_YEARS and len(finest) == 1 and not model.user_code
    if narrow and not wide:
        lanes = min(lanes, _FEW_LANES)
        carry, output, block = trial(model, consumer, lanes)
    if wide:
        room = memory / 2 / (_WORKING_COPIES * size_in_bytes(block) + size_in_bytes(carry))
        widest = _power_of_two(min(room, GPU_LANES / lanes))
        wider = min(widest, _power_of_two(2 * math.ceil(replicates / lanes) - 1))
        lanes *= wider
        if model.memoryless:
            model = SideBySide(model, min(widest // wider, _power_of_two(2 * math.ceil(years / model.stride) - 1)))
        carry, output, block = trial(model, consumer, lanes, wide)
    # Judge the work by the finest values made, even if they are summed at once, and by the tally to update.
    steps = len(block.values)
    work = (
        math.prod(finest.shape[::2]) * model.stride * lanes + size_in_bytes(carry.tally) * steps * model.stride // 512
    )
    blocks = max((_CPU_TASK_VALUES if platform == "cpu" else _GPU_TASK_VALUES) // work, 1)
    slots = 1
    if output_size := size_in_bytes(output):
        # Few sizes of output buffer, so that few programs are compiled.
        needed = 8 ** math.ceil(math.log(max(math.ceil(years / model.stride), 8), 8) - 1e-9)
        slots = blocks = min(_power_of_two(min(blocks, memory / 2 / output_size)), needed)
    chained = not model.memoryless or carry.tally is not None
    return Plan(model, lanes, wide, blocks * model.stride, slots, chained, (carry, output, block.counts))
