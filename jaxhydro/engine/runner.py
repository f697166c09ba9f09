"""The engine: run any model into any consumer, on every core, device or worker, and hand back the pieces."""

from collections import Counter, deque
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxhydro.common.errors import InputError, whole_number
from jaxhydro.common.files import size_text
from jaxhydro.common.machine import free_memory
from jaxhydro.common.progress import progress
from jaxhydro.core.model import Consumer, Model
from jaxhydro.core.noise import stream_for
from jaxhydro.engine import checkpoint
from jaxhydro.engine.cluster import ClusterPool
from jaxhydro.engine.devices import LocalPool, placement
from jaxhydro.engine.kernel import Carry, compiled
from jaxhydro.engine.plan import make_plan, size_in_bytes, trial


@dataclass(frozen=True)
class Run:
    """The size and seed of an ensemble."""

    years: int
    replicates: int = 1
    seed: int = 0
    start_year: int = 1

    def __post_init__(self) -> None:
        limits = {"years": (1, 10**9), "replicates": (1, 10**9), "seed": (0, 2**32 - 1), "start_year": (0, 10**9)}
        for name, (least, most) in limits.items():
            object.__setattr__(self, name, whole_number(name, getattr(self, name), least, most))


class Piece(NamedTuple):
    """One task's result, as NumPy arrays with the replicate axis first."""

    replicates: range
    years: range  # counted from 0
    output: Any  # [replicate, year, ...]
    tally: Any  # only in the last piece of its replicates; otherwise None
    counts: dict[str, int]


class Ensemble(NamedTuple):
    """All the pieces of a run, joined."""

    output: Any
    tally: Any
    counts: dict[str, int]


@dataclass(frozen=True, eq=False)
class _Job:
    """What every task of a run shares."""

    model: Model
    consumer: Consumer
    run: Run
    lanes: int
    wide: bool
    slots: int
    local: bool  # whether its tasks run in this process, where state can stay on a device between them
    on_device: dict[Any, Any] = field(default_factory=dict)

    def itself(self) -> "_Job":
        return self

    def __reduce__(self) -> tuple[Any, ...]:
        return _Job, (self.model, self.consumer, self.run, self.lanes, self.wide, self.slots, self.local)


@dataclass(frozen=True, eq=False)
class _Task:
    replicates: range
    years: range
    chain_end: int
    carry: Carry | None


def _work(job: _Job, task: _Task) -> tuple[Carry, Any, Any]:
    """Do one task. Local threads and Dask workers both come here."""
    device = jax.config.jax_default_device or jax.local_devices()[0]  # type: ignore[attr-defined]
    if device not in job.on_device:
        job.on_device[device] = jax.device_put((job.model, job.consumer), device)
    model, consumer = job.on_device[device]
    begin, span = compiled(device.platform, model.user_code or consumer.user_code)
    stream = stream_for(job.run.seed, task.replicates.start, job.lanes, job.run.start_year, job.wide)
    carry = begin(model, consumer, stream) if task.carry is None else jax.device_put(task.carry, device)
    first, end = np.int32(task.years.start), np.int32(task.years.stop)
    carry, output, counts = span(model, consumer, stream, carry, first, end, slots=job.slots)
    last = task.years.stop == task.chain_end
    if last or not job.local:
        carry = jax.device_get(Carry(None, carry.tally) if last else carry)
    output, counts = jax.device_get((output, counts))
    lanes = len(task.replicates)
    output = jax.tree.map(lambda each: each[: len(task.years), ..., :lanes], output)
    return carry, output, {name: count[:lanes].sum(dtype=np.int64) for name, count in counts.items()}


def pieces(model: Model, consumer: Consumer, run: Run, label: str | None = None) -> Iterator[Piece]:
    """Run the ensemble. Each replicate's years come in order; different replicates may take turns."""
    where = placement.get()
    pool = LocalPool() if where.client is None else ClusterPool(where.client)
    plan = make_plan(model, consumer, run.years, run.replicates, pool.platform, _task_memory(pool, where.memory))
    plan = plan.evened(run.years, run.replicates, pool.workers)
    window = pool.window(0 if size_in_bytes(plan.result_shape[1]) else run.replicates // plan.lanes)
    job = pool.share(_Job(plan.model, consumer, run, plan.lanes, plan.wide, plan.slots, where.client is None))
    folder = checkpoint.folder.get()
    finished = folder and checkpoint.FinishedTasks(folder, (model, consumer, run, pool.platform, plan.lanes))
    chains = plan.chains(run.years, run.replicates)
    queue: deque[tuple[_Task, Any]] = deque()

    def launch(replicates: range, years: range, carry: Carry | None = None) -> None:
        task = _Task(replicates, years[: plan.task_years], years.stop, carry)
        kept = finished.fetch(replicates, task.years) if finished else None
        queue.append((task, pool.submit(_work, job, task) if kept is None else kept))

    def finish(task: _Task, pending: Any) -> tuple[Carry, Any, Any]:
        if isinstance(pending, list):
            carry, output, counts = plan.result_shape
            carry = Carry(None, carry.tally) if task.years.stop == task.chain_end else carry
            return jax.tree.unflatten(jax.tree.structure((carry, output, counts)), pending)
        result = pending.result()
        if finished:
            finished.put(task.replicates, task.years, jax.tree.leaves(result))
        return result

    try:
        with progress(label, run.years * run.replicates) as advance:
            while True:
                while len(queue) < window and (chain := next(chains, None)):
                    launch(*chain)
                if not queue:
                    return
                task, pending = queue.popleft()
                carry, output, counts = finish(task, pending)
                if task.years.stop < task.chain_end:
                    launch(task.replicates, range(task.years.stop, task.chain_end), carry)
                tally = carry.tally if task.years.stop == run.years else None
                lanes = len(task.replicates)
                output, tally = jax.tree.map(lambda each, n=lanes: np.moveaxis(each, -1, 0)[:n], (output, tally))
                yield Piece(task.replicates, task.years, output, tally, {k: int(n) for k, n in counts.items()})
                advance(lanes * len(task.years))
    finally:
        pool.close()


def _task_memory(pool: LocalPool | ClusterPool, budget: float | None) -> float:
    """A CPU's budget is shared by all the tasks in flight. A GPU's is its own, and it runs one task at a time."""
    return (budget or pool.memory) / (2 * pool.workers if pool.platform == "cpu" else 1)


def require_memory(size: float, what: str, instead: str) -> None:
    """Refuse at once what would not fit in memory."""
    free = free_memory()
    if size > free:
        raise InputError(f"{what} needs about {size_text(size)} of memory, and {size_text(free)} is free. {instead}")


def collect(model: Model, consumer: Consumer, run: Run, label: str | None = None) -> Ensemble:
    """Run the ensemble and join its outputs, as [replicate, year, ...], and its tallies, as [replicate, ...]."""
    carry, output, _ = trial(model, consumer, model.lanes)
    size = (size_in_bytes(output) * run.years / model.stride + size_in_bytes(carry.tally)) / model.lanes
    require_memory(size * run.replicates, f"{run.replicates:,} replicates of {run.years:,} years", "Ask for fewer.")
    outputs = jax.tree.map(lambda each: np.empty((run.replicates, run.years, *each.shape[1:-1]), each.dtype), output)
    tallies = jax.tree.map(lambda each: np.empty((run.replicates, *each.shape[:-1]), each.dtype), carry.tally)
    counts: Counter[str] = Counter()
    for piece in pieces(model, consumer, run, label):
        rows, years = slice(piece.replicates.start, piece.replicates.stop), slice(piece.years.start, piece.years.stop)
        for whole, part in zip(jax.tree.leaves(outputs), jax.tree.leaves(piece.output), strict=True):
            whole[rows, years] = part
        if piece.tally is not None:
            for whole, part in zip(jax.tree.leaves(tallies), jax.tree.leaves(piece.tally), strict=True):
                whole[rows] = part
        counts.update(piece.counts)
    return Ensemble(outputs, tallies, dict(counts))
