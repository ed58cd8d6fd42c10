"""The paper's experiments, by the name that `mixloo study` takes."""

from mixloo_core.teaching.studies import classics, gaussian, logistic, silver, wide
from mixloo_core.teaching.studies.study import Study

STUDIES: dict[str, Study] = {
    study.name: study
    for study in (
        gaussian.LEVERAGE,
        gaussian.DIMENSION,
        gaussian.DRAWS,
        wide.BLADDER,
        wide.BLADDER_LAPLACE,
        logistic.LOGISTIC,
        silver.SILVER,
        logistic.SMC,
        classics.LEUKAEMIA,
        classics.STACK_LOSS,
        gaussian.TEMPERING,
    )
}
