"""Start, resume and update a run."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator, Sequence
from typing import Any

from smcpop.engine.cluster import SchedulerLost
from smcpop.errors import DataError, DiskError, ModelError, SmcpopError, warn
from smcpop.inference.comparison import Comparison, fits_of
from smcpop.inference.monitor import Monitor
from smcpop.inference.progress import followed_by
from smcpop.inference.results import Fit
from smcpop.language.model import Model
from smcpop.runs.checkpoints import Checkpoints
from smcpop.runs.exports import export, is_exported
from smcpop.runs.folder import MANIFEST, Folder, Location
from smcpop.runs.manifest import (
    Manifest,
    Record,
    Result,
    commit,
    digest,
    read_manifest,
    read_result,
    reading,
    write_manifest,
)
from smcpop.runs.requests import (
    NO_CONTEXT,
    Request,
    Resources,
    carry_out,
    covers,
    fit_request,
    update_request,
)
from smcpop.runs.saving import claimed, unfinished


def run(
    model: Model | Sequence[Model],
    data: Any,
    out: Location,
    *,
    method: str = "smc2",
    overwrite: bool = False,
    observe: str | None = None,
    seed: int | None = None,
    threads: int | None = None,
    executor: Any = None,
    progress: bool = True,
    **options: Any,
) -> Fit | Comparison:
    """Fit a model, or compare a list of them, and write the result with its report to a folder.

    The result is that of the sampler, or of `compare`, with the same seed. If the run is interrupted, `resume`
    finishes it. If the result cannot be saved, as on a full disk, the error holds it as `result`.

    Parameters
    ----------
    model, data
        A `Model` or a list of two or more, and a `TimeSeries`, a DataFrame or a `Panel`.
    out
        The folder, which is made if need be.
    method, observe
        As in `compare`.
    overwrite
        Whether to replace a run that is already there. It stays until the new one is whole.
    seed, threads, executor, progress, **options
        For the sampler.

    Examples
    --------
    >>> import smcpop as smc, tempfile
    >>> model = smc.models.get("aphid-stops-sim").with_parameters(lam=1.7, mu=0.01, tau=4, sigma2=10)
    >>> with tempfile.TemporaryDirectory() as out:
    ...     fit = smc.run(model, smc.datasets.load("sim-b"), out, particles=200, target_se=0.1, seed=1)
    ...     smc.load(out).log_evidence == fit.log_evidence
    True
    """
    note = options.pop("_note", None)  # JSON data of the command line's, which `note_of` reads back
    folder, resources = Folder(out), Resources(threads, executor, progress)
    request = fit_request(model, data, method, observe, seed, options, note)
    record = request.to_record()
    with claimed(folder, overwrite) as before:
        write_manifest(folder, Manifest(before.result, record))
        result = _finish(folder, record, None, resources, before, new=True)
    warn(result.warnings)
    return result


def resume(out: Location, *, threads: int | None = None, executor: Any = None, progress: bool = True) -> Result:
    """Finish an interrupted `run` or `update`, and return exactly the result that it would have had.

    SMC² and PMMH go on from their last checkpoint, and other methods start again. Of a finished run, this writes any
    table, figure or report that is missing. The options are those of `smc2`, and need not be the first run's.
    """
    folder, resources = Folder(out), Resources(threads, executor, progress)
    with _opened(folder) as manifest:
        if manifest.request is not None:
            updating = manifest.request.get("task") == "update"
            earlier = read_result(folder, manifest.result) if updating and manifest.result else None
            without = Manifest(manifest.result) if manifest.result else manifest
            result = _finish(folder, manifest.request, earlier, resources, without)
        else:
            assert manifest.result is not None
            result = read_result(folder, manifest.result)
            if not is_exported(folder, manifest.result):
                export(folder, result, manifest.result, threads, progress)
    warn(result.warnings)
    return result


def update(
    run_or_fit: Location | Fit | Comparison,
    data: Any,
    *,
    model: Model | Sequence[Model] | None = None,
    threads: int | None = None,
    executor: Any = None,
    progress: bool = True,
) -> Fit | Comparison:
    """Bring new observations into a fit or comparison by SMC², with its options and seed.

    The sampler goes on from the earlier posterior, and searches from the prior as well. It estimates the evidence of
    all the data afresh. A `ByTime` parameter gains the values that the new rows need, with the same prior.

    Parameters
    ----------
    run_or_fit
        A run's folder, which is updated in place; or a result, which is left as it is.
    data
        The new rows, or all the rows. Changed earlier rows are refused. For a panel, a `Panel`, which may have new
        units and may leave out those with nothing new.
    model
        The model as it is declared today (for a comparison, the list), to refuse the update if it has changed.
        The update itself always uses the model that was saved.
    threads, executor, progress
        As in `smc2`.

    Examples
    --------
    >>> import smcpop as smc
    >>> model = smc.models.get("aphid-stops-sim").with_parameters(lam=1.7, mu=0.01, tau=4, sigma2=10)
    >>> fit = smc.smc2(model, smc.datasets.load("sim-b"), particles=200, target_se=0.1, seed=1)
    >>> len(smc.update(fit, smc.TimeSeries([11], {"count": [0]})).data)
    12
    """
    resources = Resources(threads, executor, progress)
    if isinstance(run_or_fit, Fit | Comparison):
        request = update_request(run_or_fit, data, model, NO_CONTEXT)
        result = carry_out(request, run_or_fit, resources, Monitor(progress))
    else:
        result = _update_folder(Folder(run_or_fit), data, model, resources)
    warn(result.warnings)
    return result


def _update_folder(folder: Folder, data: Any, model: Any, resources: Resources) -> Result:
    with _opened(folder) as before:
        with reading(folder, MANIFEST):
            waiting = Request.from_record(before.request) if before.request else None
            context = {**NO_CONTEXT, **before.result["context"]} if before.result else NO_CONTEXT
        if before.result is None or (waiting and waiting.task != "update"):
            raise unfinished(folder)
        earlier = read_result(folder, before.result)
        request = update_request(earlier, data, model, context)
        if waiting and not covers(request, waiting):  # its rows would be lost
            raise unfinished(folder)
        write_manifest(folder, Manifest(before.result, record := request.to_record()))
        return _finish(folder, record, earlier, resources, before)


@contextlib.contextmanager
def _opened(folder: Folder) -> Iterator[Manifest]:
    read_manifest(folder)  # before the lock, which would leave a file in a folder that is no run
    with folder.locked():
        manifest = read_manifest(folder)
        folder.sweep(manifest.tokens)  # what a process left that was killed just after it had saved its result
        yield manifest


def _finish(
    folder: Folder, record: Record, earlier: Result | None, resources: Resources, before: Manifest, new: bool = False
) -> Result:
    """Carry out the folder's request. If it is impossible, or is `new` and refused at once, go back to `before`."""
    with reading(folder, MANIFEST):
        request = Request.from_record(record)
    start = before.result["token"] if earlier is not None and before.result else None
    monitor = Checkpoints(folder, digest(record), start, resources.progress)
    try:
        with followed_by("the report"):
            result = carry_out(request, earlier, resources, monitor)
        for index, fit in enumerate(fits_of(result)):  # the history is saved too, so it has checkpoints and workers
            if (history := fit._without_dear_history().history) is not None:
                history._complete(monitor.of_model(index).of_history(), resources.executor)
    except SchedulerLost:
        raise
    except SmcpopError as error:
        # A fault of another kind, such as an executor that the method cannot use, is no reason to drop checkpoints.
        refused = new and not any(folder.store.glob(f"checkpoint-{digest(record)}-*"))
        if isinstance(error, DataError | ModelError) or refused:
            write_manifest(folder, before) if before.tokens else folder.remove(MANIFEST)
            folder.sweep(before.tokens)
        raise
    try:
        saved = commit(folder, result, request.context)
    except DiskError as error:
        unsaved = DiskError(
            f"The result is not saved. {error} When that is put right, {folder.resume_command} finishes the run."
        )
        unsaved.result = result
        raise unsaved from error
    export(folder, result, saved, resources.threads, resources.progress)
    return result
