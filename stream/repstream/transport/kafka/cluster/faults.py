"""What is wrong with a cluster, said together with what to do about it."""

from dataclasses import dataclass, field
from typing import NamedTuple

from repstream.errors import UsageError


class Fault(NamedTuple):
    cause: str
    cure: str

    def __str__(self) -> str:
        return f"{self.cause}; {self.cure}"


class FaultError(UsageError):
    """A fault that only an operator can cure."""

    def __init__(self, cause: str, cure: str) -> None:
        self.fault = Fault(cause, cure)
        super().__init__(str(self.fault))


@dataclass
class Findings:
    errors: list[Fault] = field(default_factory=list)  # a worker refuses to start
    warnings: list[Fault] = field(default_factory=list)


def refuse(faults: list[Fault]) -> None:
    """Raises FaultError for the first, if there is one."""
    if faults:
        raise FaultError(*faults[0])
