"""The errors that users are meant to see. Each names the place, the cause and the remedy."""

import re

# DuckDB, Arrow and SQLite each wrap the system's words in an error of their own.
_FULL = re.compile(r"No space left on device|Disk quota exceeded|disk is full|File too large|not enough space", re.I)
# A URL's user and password, and a password among its options or in a connection string.
_SECRET = re.compile(
    r"(?<=:/)/?[^\s/:]{0,200}:.{0,2000}@|(?<=jdbc:oracle:thin:).{0,2000}@"
    r"|\b(?:password|pwd|secret|token|sig(?:nature)?)=.*",
    re.I | re.S,
)


def has_secret(text: str) -> bool:
    return bool(_SECRET.search(text))


class _Explained(Exception):
    def __init__(self, place: str, cause: str, remedy: str) -> None:
        place, cause, remedy = (_SECRET.sub("***", part) for part in (place, cause, remedy))
        super().__init__(place, cause, remedy)
        self.place, self.cause, self.remedy = place, cause, remedy

    def __str__(self) -> str:
        return f"{self.place}: {self.cause}. {self.remedy}."


class InputError(_Explained, ValueError):
    """Bad input or settings."""


class MachineError(_Explained, RuntimeError):
    """A disk, server or cluster let the run down. The inputs are not at fault, and no model has failed."""


def _causes(error: BaseException | None) -> list[str]:
    """Until one that is already explained. Dagster raises an error again from its own wrapper, which makes a loop."""
    chain: list[BaseException] = []
    while not (error is None or isinstance(error, _Explained) or error in chain):
        chain.append(error)
        error = error.__cause__ or error.__context__
    return list(map(str, chain))


def is_disk_full(error: BaseException | None) -> bool:
    return any(map(_FULL.search, _causes(error)))


def is_out_of_memory(error: BaseException) -> bool:
    """Whether DuckDB has reached its limit."""
    return any(cause.startswith("Out of Memory Error") for cause in _causes(error))
