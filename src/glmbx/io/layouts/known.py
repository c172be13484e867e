"""The tools whose tables are read as they are. docs/formats.md lists them, with their sources."""

from collections.abc import Sequence
from dataclasses import replace
from math import inf

from glmbx.io.layouts.layout import Layout, Skip
from glmbx.io.sheets.names import simplified

BOXES = {"x": "bbleft", "y": "bbtop", "width": "bbwidth", "height": "bbheight"}
CELLPROFILER_TIMES = "metadata(t|time|timepoint|frame)"
CELLPROFILER_RECORDINGS = (
    "metadata(plate|well|well(row|column)|site|series|position|field|fov|scene)|groupnumber"
)
NO_POSITION = "AIS's mark of a position that is not available"

THUNDERSTORM = "ThunderSTORM localisations"
BOXES_NAME = "MOTChallenge boxes, each at its centre"

MOTCHALLENGE = Layout(BOXES_NAME, marks=tuple(BOXES.values()), roles=BOXES)
# Only a file with no header has this one, if its values show it; see `io.csv.motchallenge`.
MOTCHALLENGE_TRUTH = Layout(
    BOXES_NAME,
    marks=(),
    roles=BOXES,
    skips=(
        Skip("MOTChallenge's mark to ignore it", {"confidence": (0, 0)}),
        Skip("a class other than pedestrian", {"class": (2, inf)}),
    ),
)
TRACKMATE = Layout(
    "TrackMate spots", ("positionx", "id|trackid|quality"), misleading="id|objectid", lineage_ids="trackid"
)
TRACKMATE_XML = replace(
    TRACKMATE, skips=(Skip("TrackMate's mark of a spot that was filtered out", {"visibility": (0, 0)}),)
)

LAYOUTS = (
    MOTCHALLENGE,
    Layout(
        "Elyra localisations",
        marks=("numberframes", "framesmissing"),
        roles={"frame": "firstframe", "uncertainty": "precision"},
        footer="\0|VoxelSizeX",
    ),
    TRACKMATE,
    Layout(THUNDERSTORM, marks=("uncertaintyxy",), roles={"uncertainty": "uncertaintyxy"}, misleading="id"),
    Layout(THUNDERSTORM, marks=("sigma1?", "intensity", "uncertainty|bkgstd"), misleading="id"),
    Layout(
        "Picasso localisations",
        marks=("lpx", "lpy"),
        roles={"uncertainty": "lpx"},
        dataset="locs",
        mixed_units="x and y are in camera pixels, but z is in nm; --scale brings them to one unit",
    ),
    Layout(
        "DeepLabCut poses",
        marks=("individual", ".*likelihood"),
        roles={"track": "individual", "score": "likelihood"},
        skips=(Skip("DeepLabCut's mark of an absent animal", {"x": (-1, -1), "y": (-1, -1)}),),
        has_body_parts=True,
        header_rows=("scorer", "individuals", "bodyparts", "coords"),
    ),
    Layout(
        "SLEAP poses",
        marks=("frameidx", "track|instancescore"),
        roles={"frame": "frameidx"},
        has_body_parts=True,
    ),
    # These two also hold for a copy under glmbx's names.
    Layout("", marks=("instancescore",), roles={"score": "instancescore"}),
    Layout("", marks=("likelihood", "trackname"), roles={"score": "likelihood"}),
    Layout(
        "a Movebank study",
        marks=("locationlong", "locationlat"),
        roles={
            "lon": "locationlong",
            "lat": "locationlat",
            "track": ("individuallocalidentifier", "individualid"),
        },
        skips=(Skip("Movebank's mark of an outlier", {"visible": (0, 0)}),),
    ),
    Layout(
        "AIS reports",
        marks=("mmsi|basedatetime", "lat|latitude"),
        roles={"frame": "basedatetime", "track": "mmsi"},
        ids_repeat=True,
        skips=(
            Skip(NO_POSITION, {"lat|latitude": (91, 91)}),
            Skip(NO_POSITION, {"lon|longitude": (181, 181)}),
        ),
    ),
    Layout(
        "", ("lat|latitude",), skips=(Skip(NO_POSITION, {"lat|latitude": (91, 91), "lon.*": (181, 181)}),)
    ),
    Layout(
        "a graph from funtracks, motile_tracker or Ultrack",
        marks=("id", "parentid"),
        roles={"track": "trackletid"},
        nodes=("id", "parentid"),
    ),
    Layout(
        "btrack tracks", ("t", "dummy"), skips=(Skip("btrack's mark of a dummy", {"dummy": (1, 1)}, False),)
    ),
    Layout(
        "CellProfiler objects",
        marks=(f"imagenumber|.*trackobjectslabel\\d*|{CELLPROFILER_TIMES}|{CELLPROFILER_RECORDINGS}",),
        lineage_ids=".*trackobjectslabel.*",
        frames=CELLPROFILER_TIMES,
        recordings=CELLPROFILER_RECORDINGS,
        planes="imagenumber",
    ),
    Layout("ImageJ results", marks=("slice",), planes="slice", channels="ch"),
    Layout(
        "napari points",
        marks=("axis0", "axis1", "axis2", "axis3"),
        without="axis4",
        roles={"frame": "axis0", "z": "axis1", "y": "axis2", "x": "axis3"},
    ),
    Layout(
        "napari points",
        marks=("axis0", "axis1", "axis2"),
        without="axis3",
        roles={"frame": "axis0", "y": "axis1", "x": "axis2"},
    ),
    Layout(
        "scikit-image regions",
        marks=("centroid0", "centroid1", "centroid2"),
        roles={"z": "centroid0", "y": "centroid1", "x": "centroid2"},
    ),
    Layout("scikit-image regions", ("centroid0", "centroid1"), roles={"y": "centroid0", "x": "centroid1"}),
    Layout("tobac features", ("hdim1", "hdim2"), roles={"x": "hdim2", "y": "hdim1", "z": "vdim"}),
    Layout("tobac features", ("hdim1", "cell"), roles={"track": "cell"}, no_id="-1"),
    Layout("ImageJ results", ("xm", "ym"), roles={"x": "xm", "y": "ym", "z": "zm"}),
    Layout("trackpy links", ("frame", "particle")),
)


def layouts_of(names: Sequence[str]) -> list[Layout]:
    """All that suit a table with these columns."""
    simple = list(map(simplified, names))
    return [layout for layout in LAYOUTS if layout.suits(simple)]
