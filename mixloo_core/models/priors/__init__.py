"""The registry of priors."""

from mixloo_core.models.priors.base import Prior
from mixloo_core.models.priors.flat import Flat
from mixloo_core.models.priors.horseshoe import Horseshoe
from mixloo_core.models.priors.laplace import Laplace
from mixloo_core.models.priors.normal import Normal
from mixloo_core.models.priors.student_t import StudentT

PRIORS: dict[str, type[Prior]] = {
    prior.name: prior for prior in (Normal, Laplace, StudentT, Horseshoe, Flat)
}
