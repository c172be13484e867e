"""What an entry can say of a tool's table.

A column is given as a regular expression for its simplified name, so `positionx` finds 'Position X (µm)'.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from glmbx.io.sheets.names import Roles, matching

NO_COLUMNS = "(?!)"


@dataclass(frozen=True)
class Skip:
    """Rows that are no detections or objects. They are left out, with a warning."""

    reason: str
    """Completes 'rows with ...'."""
    where: Mapping[str, tuple[float, float]]
    """The bounds within which each of these columns lies in such a row. True is 1, and false 0."""
    in_tracks: bool = True


@dataclass(frozen=True)
class Layout:
    name: str
    """For the notice. An entry with none is a convention that many tools share."""
    marks: tuple[str, ...]
    """A table has this layout if it has all these columns."""
    without: str = NO_COLUMNS
    """And none of these."""
    roles: Mapping[str, str | tuple[str, ...]] = field(default_factory=dict)
    """The column for each role, where no usual name gives one. Of several, the first that is there."""
    misleading: str = NO_COLUMNS
    """Columns that are named like ids, but only count the rows, unless their values repeat."""
    skips: tuple[Skip, ...] = ()
    no_id: str | None = None
    """The id that stands for none."""
    lineage_ids: str = NO_COLUMNS
    """A column in which the branches of a track that splits or merges all have its id."""
    ids_repeat: bool = False
    """Whether an id often comes twice in a frame, so that the table is truth only if it is said to be."""
    nodes: tuple[str, ...] = ()
    """Where rows are the nodes of a graph: the columns of a node's id and of its predecessor's."""
    has_body_parts: bool = False
    """Whether each part of an animal has its own columns, named `part.x` and so on."""
    header_rows: tuple[str, ...] = ()
    """Where the animals stand side by side under several header rows: the first cell of each of those."""
    frames: str = NO_COLUMNS
    """Columns that may count the frames, but are written even where they do not vary."""
    recordings: str = NO_COLUMNS
    """Columns in which separate recordings differ."""
    planes: str = NO_COLUMNS
    """Columns that number the images. They count the frames if nothing else does."""
    channels: str = NO_COLUMNS
    footer: str | None = None
    """A regular expression for the start of the first line after the table."""
    dataset: str | None = None
    """In an HDF5 file: the dataset of records."""
    mixed_units: str = ""
    """A warning for a table that has a z, where that is not in the unit of x and y."""

    def suits(self, simple: list[str]) -> bool:
        return all(matching(mark, simple) for mark in self.marks) and not matching(self.without, simple)

    def columns_for(self, role: str, simple: list[str]) -> list[int]:
        patterns = self.roles.get(role, ())
        found = (
            matching(pattern, simple) for pattern in ([patterns] if isinstance(patterns, str) else patterns)
        )
        return next(filter(None, found), [])


def roles_in(layouts: Sequence[Layout], simple: list[str]) -> Roles:
    """An earlier layout wins, and all the axes come from one."""
    roles: Roles = {}
    for layout in layouts:
        own = {role: found[0] for role in layout.roles if (found := layout.columns_for(role, simple))}
        if not ({"x", "lon"} & set(own) and {"x", "lon"} & set(roles)):
            roles = own | roles
    return roles


def columns_named(layouts: Sequence[Layout], key: str, simple: list[str]) -> list[int]:
    """The columns that these layouts name under one of their keys, such as `planes`."""
    return sorted({index for layout in layouts for index in matching(getattr(layout, key), simple)})
