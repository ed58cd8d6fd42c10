"""The registry of methods: what each needs sampled, and how it turns that into an estimate."""

from collections.abc import Callable
from dataclasses import dataclass

from mixloo_core.analysis import procedures
from mixloo_core.engines.direct.engine import Direct
from mixloo_core.engines.exact.engine import NO_CLOSED_FORM
from mixloo_core.errors import InputError, citing, lookup
from mixloo_core.estimators.classical import classical
from mixloo_core.estimators.estimate import Estimate
from mixloo_core.estimators.loglik import LogLik
from mixloo_core.estimators.mixture import mixture
from mixloo_core.estimators.psis import psis
from mixloo_core.estimators.tempered import bronze, bronze_power, tempered
from mixloo_core.estimators.waic import waic
from mixloo_core.estimators.warp import MOST_DIMENSIONS
from mixloo_core.model.problem import Problem
from mixloo_core.model.target import Target
from mixloo_core.sampling.sampler import Sampler
from mixloo_core.sampling.settings import Settings


@dataclass(frozen=True)
class Method:
    """One way to estimate every row. It has an `estimator` of one target, or else a `procedure`."""

    name: str
    title: str
    colour: str
    """One colour everywhere: safe for colour-blind readers, on light and on dark."""
    summary: str
    flag_meaning: str = ""
    target: Callable[[Problem, Settings], Target | None] = lambda model, settings: None
    estimator: Callable[[LogLik], Estimate] | None = None
    is_ratio: bool = False
    """Whether the estimate is a plain ratio of two sums over the draws."""
    procedure: Callable[[Sampler], Estimate] | None = None
    extra_fits: Callable[[Problem, Settings], float] = lambda model, settings: 0
    """The work of the procedure, counted in fits of the model."""
    obstacle: Callable[[Problem], str | None] = lambda model: None
    default: bool = False

    def compute(self, sampler: Sampler) -> Estimate:
        """The estimate, sampling whatever is still missing."""
        if self.procedure:
            return self.procedure(sampler)
        target = self.target(sampler.model, sampler.settings)
        assert self.estimator and target
        return self.estimator(sampler.log_lik(target))


def _posterior(model: Problem, settings: Settings) -> Target:
    return Target.posterior()


def _posterior_unless_exact(model: Problem, settings: Settings) -> Target | None:
    return None if model.conjugate else Target.posterior()


def _unless_closed_form(model: Problem) -> str | None:
    return None if model.conjugate else NO_CLOSED_FORM


def _unless_refittable(model: Problem) -> str | None:
    return None if model.can_refit else "It needs the model, and not just its draws."


def _unless_any_target(model: Problem) -> str | None:
    return model.posterior_only


def _unless_one_left_out(model: Problem) -> str | None:
    return "It leaves out one row, and not all the later ones." if model.future else None


def _unless_small_regression(model: Problem) -> str | None:
    if not model.rowwise:
        return _unless_one_left_out(model) or "It needs the single rows of a built-in regression."
    if model.rowwise.density.dimensions > MOST_DIMENSIONS:
        return f"Its moves serve up to {MOST_DIMENSIONS:,} unknowns."
    return None


_FEW_DRAWS = "the weights rest on a few draws"
METHODS = {
    method.name: method
    for method in (  # the most trustworthy first
        Method(
            "best",
            "Best",
            "#009E73",
            "Gives each row the least work that makes it accurate: the closed form, integration, "
            "a mixture focused on the hard rows, or a refit.",
            "no step reached a reliable estimate",
            target=_posterior_unless_exact,
            procedure=procedures.best,
            extra_fits=lambda model, settings: 0 if model.conjugate else 1,
            default=True,
        ),
        Method(
            "exact",
            "Exact",
            "#8A8F98",
            "The closed form of the conjugate Gaussian model. It needs no draws.",
            procedure=procedures.closed_form,
            obstacle=_unless_closed_form,
            default=True,
        ),
        Method(
            "refit",
            "Refit",
            "#CC79A7",
            "Fits the model again without the row. Slow, but it needs no importance weights.",
            "too few refitted draws come near the response",
            target=_posterior,
            procedure=procedures.refitted,
            obstacle=_unless_any_target,
            extra_fits=lambda model, settings: len(procedures.refit_positions(model, settings)),
        ),
        Method(
            "integrated",
            "Integrated",
            "#44AA99",
            "Reweights posterior draws after integrating out the direction in which a row pulls.",
            _FEW_DRAWS,
            target=_posterior,
            procedure=procedures.integrated,
            obstacle=lambda model: _unless_one_left_out(model) or _unless_refittable(model),
        ),
        Method(
            "balanced",
            "Balanced",
            "#56B4E9",
            "A mixture that gives every row an equal share, pooled with the posterior's draws.",
            _FEW_DRAWS,
            target=_posterior,
            procedure=procedures.balanced,
            obstacle=lambda model: _unless_one_left_out(model) or _unless_any_target(model),
            extra_fits=lambda model, settings: 1,
        ),
        Method(
            "smc",
            "SMC",
            "#B5649B",
            "Carries posterior draws to the fit without the row in small steps, where their plain "
            "weights are too uneven.",
            "the particles did not mix",
            target=_posterior,
            procedure=procedures.sequential,
            extra_fits=lambda model, settings: len(settings.smc_rows or range(model.n)) / 10,
            obstacle=_unless_small_regression,
        ),
        Method(
            "mixture",
            "Mixture",
            "#1F83C8",
            "Silva and Zanella's estimator. It samples all leave-one-out posteriors at once.",
            _FEW_DRAWS,
            target=lambda model, settings: None if model.future else Target.mixture(),
            estimator=mixture,
            obstacle=_unless_any_target,
            is_ratio=True,
            default=True,
        ),
        Method(
            "psis",
            "PSIS",
            "#E69F00",
            "Reweights posterior draws and smooths the largest weights, as R's loo does.",
            "Pareto k is too high for this many draws",
            target=_posterior,
            estimator=psis,
            default=True,
        ),
        Method(
            "classical",
            "Classical",
            "#D55E00",
            "Reweights posterior draws by one over the row's likelihood.",
            "Pareto k is above 0.5, so the variance is infinite",
            target=_posterior,
            estimator=classical,
            is_ratio=True,
            default=True,
        ),
        Method(
            "bronze",
            "Bronze",
            "#A6761D",
            "Reweights a posterior whose likelihood is raised to the power (n − 1)/n.",
            _FEW_DRAWS,
            target=lambda model, settings: Target.tempered(
                bronze_power((model.future.model if model.future else model).n)
            ),
            estimator=bronze,
            obstacle=_unless_any_target,
            is_ratio=True,
        ),
        Method(
            "tempered",
            "Tempered",
            "#999933",
            "Reweights a posterior whose likelihood is raised to a power of your choice.",
            _FEW_DRAWS,
            target=lambda model, settings: Target.tempered(settings.power),
            estimator=tempered,
            obstacle=_unless_any_target,
            is_ratio=True,
        ),
        Method(
            "waic",
            "WAIC",
            "#9B72CF",
            "In-sample fit minus a variance penalty: an approximation to leave-one-out.",
            "the penalty is above 0.4, where the approximation fails",
            target=_posterior,
            estimator=waic,
            obstacle=_unless_one_left_out,
        ),
    )
}


def default_methods(model: Problem) -> list[str]:
    """What is computed when no methods are named."""
    if model.future:  # the mixture takes several fits, which only the direct engine makes quickly
        quick = not model.future.model.effects and Direct().serves(model.future.model)
        return ["best", "mixture", "psis"] if quick else ["best"]
    return [
        method.name for method in METHODS.values() if method.default and not method.obstacle(model)
    ]


def chosen_methods(model: Problem, settings: Settings) -> list[Method]:
    """The methods that the settings ask for, the most trustworthy first."""
    names = list(settings.methods or default_methods(model))
    if settings.refit_rows is not None:
        names.append("refit")
    if settings.smc_rows is not None:
        names.append("smc")
    if settings.refines:
        names.append("best")
    for name in names:
        if obstacle := lookup("method", name, METHODS).obstacle(model):
            raise InputError(
                citing(f"The {name} method does not suit this model. {obstacle}", "methods")
            )
    return [method for method in METHODS.values() if method.name in names]


def estimate(method: str, log_lik: LogLik) -> Estimate:
    """Apply one estimator to log-likelihoods.

    Parameters
    ----------
    method
        'mixture', 'psis', 'classical', 'bronze', 'tempered' or 'waic'.
    log_lik
        From `LogLik.from_draws` or `LogLik.from_array`.

    Returns
    -------
    Estimate
        Flagged by the method's own check alone.

    Raises
    ------
    InputError
        There is no such estimator, or the draws are not of the target that it needs.

    Examples
    --------
    >>> table = ml.read_table("assets/examples/hills.csv")
    >>> model = ml.build_model(table, ml.ModelSpec(response="time"))
    >>> draws = ml.sample(model, ml.Target.posterior())
    >>> psis = ml.estimate("psis", ml.LogLik.from_draws(model, draws))
    >>> bool(psis.flagged[17])
    True
    """
    estimators = {m.name: m.estimator for m in METHODS.values() if m.estimator}
    return lookup("estimator", method, estimators)(log_lik)
