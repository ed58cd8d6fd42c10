"""Short lessons that are computed live, in the order in which they build on each other."""

from mixloo_core.teaching.lessons import (
    forecasting,
    masking,
    one_point,
    own_effects,
    reading,
    remedies,
    search,
    wide,
)
from mixloo_core.teaching.lessons.lesson import Lesson

LESSONS: tuple[Lesson, ...] = (
    one_point.MEANING,
    one_point.WEIGHTS,
    wide.DIMENSION,
    wide.MORE_DRAWS,
    wide.TEMPERING,
    remedies.OUTLIER,
    own_effects.OWN_EFFECTS,
    reading.READING,
    masking.MASKING,
    search.FLATTERY,
    forecasting.FORECASTING,
)
