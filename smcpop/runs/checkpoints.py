"""The monitor that keeps a sampler's state on disk."""

from __future__ import annotations

import time
from typing import Any

from smcpop.errors import DiskError, warn
from smcpop.inference.monitor import Monitor
from smcpop.runs.folder import STORE, Folder
from smcpop.runs.records import versions
from smcpop.runs.states import read_state, write_state

SHORTEST_WAIT = 1.0  # seconds
WAIT_PER_COST = 40  # so that writing takes at most a fortieth of the time


class Checkpoints(Monitor):
    """Two numbered files for each model of a request, which `token` identifies: its fit's and its history's.

    An update also depends on the result that it goes on from, whose token is `earlier`.
    """

    def __init__(self, folder: Folder, token: str, earlier: str | None, visible: bool, number: int = 1) -> None:
        super().__init__(visible)
        self.folder, self.token, self.earlier, self.number = folder, token, earlier, number
        self.name = f"{STORE}/checkpoint-{token}-{number}.npz"
        self.due = time.monotonic() + SHORTEST_WAIT
        self.complained = False

    def of_model(self, index: int) -> Checkpoints:
        return Checkpoints(self.folder, self.token, self.earlier, self.visible, 2 * index + 1)

    def of_history(self) -> Checkpoints:
        return Checkpoints(self.folder, self.token, self.earlier, self.visible, self.number + 1)

    @property
    def stamp(self) -> dict[str, Any]:
        """Under other versions the rest of the run would not continue its beginning."""
        software = {name: versions()[name] for name in ("smcpop", "numpy", "scipy", "numba")}
        return {"owner": [self.name, self.earlier], **software}

    def restore(self) -> Any:
        if not (path := self.folder.path / self.name).exists():
            return None
        try:
            state, stamp = read_state(path)
        except Exception:
            fault = "is damaged or edited, or from another version"
        else:
            if stamp == self.stamp:
                return state
            is_ours = stamp.get("owner") == self.stamp["owner"]
            fault = "is from another version of smcpop, NumPy, SciPy or numba" if is_ours else "is from another fit"
        warn([f"A checkpoint in {self.folder} {fault}. It is dropped, and that fit starts again."])
        self.folder.remove(self.name)
        return None

    def keep(self, state: Any, last: bool) -> None:
        if (began := time.monotonic()) < self.due and not last:
            return
        try:
            self.folder.write(self.name, lambda file: write_state(file, state, self.stamp))
        except DiskError as error:  # there may be room again by the end
            if not self.complained:
                warn([f"{error} The run goes on, and will try its next checkpoint."])
            self.complained = True
        ended = time.monotonic()
        self.due = ended + max(SHORTEST_WAIT, WAIT_PER_COST * (ended - began))
