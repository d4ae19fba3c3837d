"""From the options of a model to its study design, and what cannot be combined."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._core.data.study import Study
from .._formula.causes import Causes
from .._frames.errors import one_of, whole
from .._limits import MAX_CLASSES

_MAX_SHAPE_DF = 6
_MAX_CAUSES = 10


def read_study(ties: Any, cure: Any, causes: Causes | None, shape_df: Any) -> Study:
    grouped = one_of("ties", ties, ["breslow", "grouped"]) == "grouped"
    if not isinstance(cure, bool | np.bool_):
        raise ValueError(f"cure must be True or False, not {cure!r}.")
    if whole("shape_df", shape_df, 0) > _MAX_SHAPE_DF:
        raise ValueError(
            f"shape_df={shape_df} is past the limit of {_MAX_SHAPE_DF}: as each class "
            "nears a free baseline, the likelihood degenerates. Use 1 to 3."
        )
    n_causes = 1 if causes is None else len(causes.values)
    if n_causes > _MAX_CAUSES:
        raise ValueError(f"causes has more than {_MAX_CAUSES} values. Merge rare ones.")
    if cure and n_causes > 1:
        raise ValueError(
            "cure=True cannot be combined with several causes: a cured class would be "
            "immune to all of them, death included, and the zero-tail rule cannot say "
            "which cause takes the uncured who outlast follow-up. Fit cure for one "
            "cause with the others as censoring, or fit causes without cure."
        )
    return Study(grouped, bool(cure), n_causes, int(shape_df))


def read_classes(n_classes: object, study: Study) -> int:
    count = whole("n_classes", n_classes)
    if count > MAX_CLASSES:
        raise ValueError(
            f"n_classes={count} is past the limit of {MAX_CLASSES}. Few cohorts "
            "support more than 4 classes."
        )
    if study.cure and count < 2:
        raise ValueError(
            "With cure=True the cured class counts, so n_classes starts at 2. To set a "
            "cure model against Cox regression use cross_validate(): their likelihoods "
            "cannot be compared."
        )
    return count
