"""Market prices in single real-world scenarios (paper section 4.3)."""

import dataclasses

from cdcjax.analysis.nested import NestedPricing


@dataclasses.dataclass(frozen=True, kw_only=True)
class Nested(NestedPricing):
    """Market prices in single scenarios, and Table 2's regressions of them on age and h (section 4.3)."""

    name = "nested"
