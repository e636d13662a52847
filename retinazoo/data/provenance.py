"""Where data comes from."""

from dataclasses import dataclass
from typing import Protocol


@dataclass(frozen=True)
class Provenance:
    """Shown in every report and stored in every card that rests on the data."""

    name: str
    credit: str = ""
    simulated: bool = False


class Data(Protocol):
    """What the harness needs of any data set."""

    @property
    def provenance(self) -> Provenance: ...

    def summary(self) -> str:
        """One line on what the data holds."""

    def fingerprint(self) -> str:
        """A digest of the contents, by which a resumed run knows its data."""
