"""Errors whose message is written for the user: the command line prints them without traceback."""


class NmriError(Exception):
    """Something that the user can mend."""


class InputError(NmriError):
    """A file that cannot be read, with the place and the cause."""

    def __init__(self, file: str, cause: str, line: int | None = None) -> None:
        super().__init__(file, cause, line)
        self.file, self.cause, self.line = file, cause, line

    def __str__(self) -> str:
        place = self.file if self.line is None else f"{self.file}, line {self.line}"
        return f"{place}: {self.cause}"


class StoreError(NmriError):
    """A store that cannot be opened, written or published."""
