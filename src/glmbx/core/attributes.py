"""The columns of a frame of detections that tell the tracker more than a position.

No table has a column of these names, so they can stand beside the user's own.
"""

from glmbx.core.frame import Arrays

SCORE, UNCERTAINTY, FEATURE = "<score>", "<uncertainty>", "<feature>"
"""The last is followed by the feature's name."""
GROUP = "<group>"
"""An index into the table's groups."""
KNOWN = "<known>"
"""An index into the table's known identities, or -1."""
LABELS = (GROUP, KNOWN)
OWN_TIME = "<time>"
"""With a rotating radar: when each row was measured, which is near its frame's time."""


def is_attribute(key: str) -> bool:
    """Whether it is one that a model describes. In those, NaN stands for a missing value."""
    return key.startswith((SCORE, UNCERTAINTY, FEATURE))


def attributes_of(columns: Arrays) -> Arrays:
    return {key: values for key, values in columns.items() if is_attribute(key)}
