"""The registry of priors."""

from mixloo_core.model.priors.base import Prior
from mixloo_core.model.priors.flat import Flat
from mixloo_core.model.priors.horseshoe import Horseshoe
from mixloo_core.model.priors.laplace import Laplace
from mixloo_core.model.priors.normal import Normal
from mixloo_core.model.priors.student_t import StudentT

PRIORS: dict[str, type[Prior]] = {
    prior.name: prior for prior in (Normal, Laplace, StudentT, Horseshoe, Flat)
}
