"""The error and the warning that jaxcast raises on purpose, and wording for messages."""


class InputError(ValueError):
    """An argument, table or file cannot be used. The message names the cause and the remedy."""


class StatusWarning(UserWarning):
    """Some series ended with a status other than ``ok``, or have forecasts to beware of."""


def counted(count: int, noun: str, plural: str | None = None) -> str:
    return f"{count:,} {noun if count == 1 else plural or noun + 's'}"
