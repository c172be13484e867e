"""How closely the filter and the smoother follow the exact recursion."""

from typing import Annotated, Literal

from pydantic import Field, StrictBool

from glmbx.config.base import Count, NonNegative, Probability, PublicSettings, Whole

MAX_GROUP_SIZE = 128


class Filter(PublicSettings):
    """The `filter` section."""

    max_group_size: Annotated[Count, Field(le=MAX_GROUP_SIZE)] = 20
    """The most labels that share joint hypotheses."""
    partition: Literal["association", "rtree"] = "association"
    """Group labels by association probability, or by overlapping gates as in the paper."""
    link_threshold: Probability = 1e-2
    """Two labels are grouped when each takes one detection with this probability; 5 times it if tentative."""
    gate_probability: Annotated[Probability, Field(gt=0)] = 0.999999
    """The chance that an object's detection falls inside its gate."""
    max_pairs: Annotated[Count, Field(le=1000)] = 150
    """The most detections that one label considers in a frame."""
    enumeration_limit: Annotated[Whole, Field(ge=0, le=10**8)] = 1000
    """A group whose exact search needs more steps than this is sampled instead."""
    gibbs_sweeps: Annotated[Count, Field(le=10**5)] = 60
    """Sweeps of the Gibbs sampler for a group, shared among its prior hypotheses."""
    prune_threshold: Annotated[Probability, Field(lt=1)] = 3e-4
    """Labels and hypotheses less probable than this are dropped."""
    component_threshold: Annotated[Probability, Field(lt=1)] = 1e-3
    """A lone label drops histories below this share of its existence. It also sets the sure lane's bar."""
    candidate_threshold: Annotated[Probability, Field(lt=1)] | None = None
    """The same for a tentative track, and the faint lane's bar. If absent, 0.02 of its heaviest history."""
    max_hypotheses: Annotated[Count, Field(le=10**6)] = 100
    """The most joint hypotheses that a group keeps. No group is formed that would need far more."""
    max_components: Annotated[Count, Field(le=10**4)] = 80
    """The most histories, each a Gaussian, that a label keeps."""
    merge_distance: NonNegative = 1.5
    """Histories that end on one detection merge when closer than this many sds. 0 merges none."""
    learning_memory: NonNegative = 20
    """Frames over which the birth intensity, the death rate and the flow are learned. 0 learns none."""
    follow_view: StrictBool = True
    """Move the tracks with a shift of a lone position sensor's view, as after a knock, and `local_drift`."""
    confirm_existence: Probability = 0.85
    """A label is first reported when its existence probability reaches this."""
    keep_existence: Probability = 0.8
    """When it is missed later, it is reported while it exists with this probability, given the death rate."""
    smoothing_lag: Annotated[Count, Field(le=1000)] | None = None
    """With `smooth`, each state sees at least this many later frames. If absent 8; more in crowds or gaps."""

    @property
    def asks_to_follow_view(self) -> bool:
        """A section that lists every key, as a run's stored settings do, only repeats the default."""
        listed = {key for key, value in self if key in self.model_fields_set or value is None}
        return self.follow_view and "follow_view" in listed and len(listed) < len(Filter.model_fields)
