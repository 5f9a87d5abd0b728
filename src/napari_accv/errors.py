"""The error that users are meant to read."""


class InputError(ValueError):
    """An image, file or setting cannot be used. The message names the cause and the remedy."""
