"""The errors that callers may catch."""


class InputError(ValueError):
    """Something the user can put right. The message names the place, the cause and the remedy."""


class ConvergenceError(RuntimeError):
    """An eigensolver reached its cap on iterations before it reached the tolerance."""
