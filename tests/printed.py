"""What a result prints, for tests of its wording."""

import warnings


def words(printed):
    """The text on one line. A fit stands for its summary."""
    if hasattr(printed, "check_classes"):
        printed = printed.summary()
    return " ".join(str(printed).split())


def warned(call):
    """The text of every warning that a call gives."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        call()
    return " ".join(str(warning.message) for warning in caught)
