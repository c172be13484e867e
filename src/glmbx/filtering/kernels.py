"""These kernels are compiled for any model, and for the commonest. See ONLY_PLAIN in models/records.pxd."""

from types import ModuleType

from glmbx.filtering.association import gating, gating_plain
from glmbx.filtering.lanes import faint, faint_plain, sorting, sorting_plain, sure, sure_plain
from glmbx.filtering.update import singleton, singleton_plain


class Kernels:
    def __init__(self, *modules: ModuleType) -> None:
        found = {name: kernel for module in modules for name, kernel in vars(module).items()}
        self.claim_detections, self.settle_claims = found["claim_detections"], found["settle_claims"]
        self.gate_labels, self.gate_faint = found["gate_labels"], found["gate_faint"]
        self.update_singletons, self.sort_into_lanes = found["update_singletons"], found["sort_into_lanes"]


KERNELS = Kernels(sure, gating, faint, singleton, sorting)
PLAIN_KERNELS = Kernels(sure_plain, gating_plain, faint_plain, singleton_plain, sorting_plain)
