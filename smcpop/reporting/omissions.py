"""What a report, a page or a folder of tables lacks, and why."""

from __future__ import annotations

from dataclasses import dataclass

from smcpop.errors import SmcpopError


@dataclass(frozen=True)
class Omission:
    """It is `declined` if nothing went wrong, but this model, installation or folder cannot have that part."""

    text: str
    declined: bool = False

    def __str__(self) -> str:
        return self.text

    @staticmethod
    def of(error: Exception, lead: str = "", *, optional: bool = True) -> Omission:
        """Only an `optional` part can be declined, and only by one of smcpop's own refusals."""
        ours = isinstance(error, SmcpopError)
        text = str(error) if ours else f"{type(error).__name__}: {error}"
        return Omission(f"{lead}{text.rstrip('. :')}.", ours and optional)
