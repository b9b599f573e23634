from smcpop.inference.monitor import Monitor
from smcpop.runs.states import read_state, write_state


class Stopping(Monitor):
    """Keeps each state in the file `path`, and presses Ctrl-C after those for which `when` is true."""

    def __init__(self, path, when):
        super().__init__(False)
        self.path, self.when = path, when

    def restore(self):
        return read_state(self.path)[0] if self.path.exists() else None

    def keep(self, state, last):
        with self.path.open("wb") as file:
            write_state(file, state, None)
        if self.when(state):
            raise KeyboardInterrupt
