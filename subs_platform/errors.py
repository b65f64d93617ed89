"""The one error that users are meant to see."""


class InputError(ValueError):
    """Bad input or settings. The message names the place, the cause and the remedy."""

    def __init__(self, place: str, cause: str, remedy: str) -> None:
        super().__init__(place, cause, remedy)
        self.place, self.cause, self.remedy = place, cause, remedy

    def __str__(self) -> str:
        return f"{self.place}: {self.cause}. {self.remedy}."
