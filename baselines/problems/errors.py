"""The one family of errors that bad input raises."""


class InputError(ValueError):
    """An argument or a file cannot be used. The message says what arrived and what would work."""


class NotApplicableError(InputError):
    """The method exists, but does not suit this problem."""


class TooLargeError(InputError):
    """The method would need more memory or time than it takes without being asked."""


class UnattainableError(InputError):
    """No allocation meets the problem's target. The message says what would be attainable."""
