"""A run's methods, as a paragraph for a paper, with its references."""

from collections import Counter

from mixloo_core.analysis.methods import METHODS
from mixloo_core.analysis.result import Result
from mixloo_core.engines import ENGINES
from mixloo_core.errors import counted
from mixloo_core.version import __version__

REFERENCES = {
    "Silva and Zanella": "Silva, L. and Zanella, G. Robust leave-one-out cross-validation for "
    "high-dimensional Bayesian models. arXiv:2209.09190.",
    "Vehtari et al. 2017": "Vehtari, A., Gelman, A. and Gabry, J. (2017). Practical Bayesian model "
    "evaluation using leave-one-out cross-validation and WAIC. Statistics and Computing 27.",
    "Vehtari et al. 2021": "Vehtari, A., Gelman, A., Simpson, D., Carpenter, B. and Bürkner, P.-C. "
    "(2021). Rank-normalization, folding, and localization. Bayesian Analysis 16.",
    "Bürkner et al. 2020": "Bürkner, P.-C., Gabry, J. and Vehtari, A. (2020). Approximate "
    "leave-future-out cross-validation for Bayesian time series models. Journal of Statistical "
    "Computation and Simulation 90.",
    "Hoffman and Gelman 2014": "Hoffman, M. D. and Gelman, A. (2014). The No-U-Turn sampler. "
    "Journal of Machine Learning Research 15.",
    "Polson et al. 2013": "Polson, N. G., Scott, J. G. and Windle, J. (2013). Bayesian inference "
    "for logistic models using Pólya-Gamma latent variables. JASA 108.",
    "Minka 2001": "Minka, T. P. (2001). Expectation propagation for approximate Bayesian "
    "inference. Proceedings of the 17th Conference on Uncertainty in Artificial Intelligence.",
    "Meng and Wong 1996": "Meng, X.-L. and Wong, W. H. (1996). Simulating ratios of normalizing "
    "constants via a simple identity. Statistica Sinica 6.",
}
_NUTS = "with Stan's No-U-Turn sampler (Hoffman and Gelman 2014)"
_ENGINES = {
    "exact": "independently from its closed form",
    "direct": "by resampling quasi-random importance samples",
    "nuts": "with the No-U-Turn sampler (Hoffman and Gelman 2014)",
    "transport": "by Metropolis-Hastings and Hamiltonian moves, with the coefficients and effects "
    "standardised by their Laplace approximation given the other parameters",
    "gibbs": "by Gibbs sampling with latent scales (as in Polson et al. 2013)",
}
_SOURCES = {
    "exact": "the closed form",
    "direct": "ratios of normalising constants, by quasi-random importance sampling",
    "classical": "importance sampling from the posterior",
    "integrated": "importance sampling with the direction in which each pulls integrated out",
    "balanced": "a weighted mixture of leave-one-out posteriors (after Silva and Zanella), pooled "
    "with the posterior by bridge sampling (Meng and Wong 1996)",
    "propagated": "sampling, weighed with expectation propagation (Minka 2001)",
    "forward": "importance sampling from draws of a fit to the earlier rows",
    "refit": "a refit, joined to the posterior by bridge sampling (Meng and Wong 1996)",
}


def methods_paragraph(run: Result) -> tuple[str, list[str]]:
    """The text, and the references that it cites."""
    lead, settings, noun = run.estimates[run.lead], run.settings, run.model.design.noun
    sentences = [
        f"Predictive accuracy was measured by the leave-one-out expected log predictive density, "
        f"elpd (Vehtari et al. 2017), with MixLOO {__version__}."
    ]
    if groups := run.model.grouping:
        way = (
            f"each group of rows with the same {groups.column}"
            if groups.column
            else f"each of {groups.n} random folds"
        )
        sentences.append(f"What was left out in turn, and predicted jointly, was {way}.")
    if future := run.model.future:
        sentences.append(
            f"All later rows were left out too: each row after the first {future.after:,}, in the "
            f"order of {future.time}, was predicted from the earlier ones (Bürkner et al. 2020)."
        )
    elif run.model.rowwise and run.model.rowwise.serial:
        sentences.append("Each row's likelihood was that given its neighbours in time.")
    for target, draws in run.samples.items():
        cited = " (Silva and Zanella)" * (target.kind == "mixture")
        size = f"{counted(draws.shape[0], 'chain')} of {draws.shape[1]:,} draws"
        how = f"{_ENGINES.get(draws.engine, _NUTS)}, seed {settings.seed}"
        sentences.append(
            f"The {target}{cited} was sampled "
            f"{how if draws.engine in ENGINES else 'elsewhere'}: {size}."
        )
    if (check := run.lead_convergence) and not any(d.weights for d in run.samples.values()):
        sentences.append(
            f"The largest R-hat was {check.rhat.max():.3f} and the smallest bulk effective sample "
            f"size {check.ess_bulk.min():,.0f} (Vehtari et al. 2021), with "
            f"{counted(check.divergences, 'divergence')}."
        )
    if run.lead == "best" and run.model.regression and run.model.regression.effects:
        sentences.append("Group effects and smooths were integrated out where that was possible.")
    if run.lead == "best" and lead.source:
        counts = Counter(lead.source).most_common()
        parts = "; ".join(f"{counted(k, noun)} from {_SOURCES[source]}" for source, k in counts)
        sentences.append(f"The reported values came, for {parts}.")
    else:
        sentences.append(f"The reported values are those of the {METHODS[run.lead].title} method.")
    sentences.append(f"It flagged {counted(int(lead.flagged.sum()), noun)} as unreliable.")
    if not lead.reliable:
        sentences.append(f"The total is therefore {run.caveat()}.")
    text = " ".join(sentences)
    return text, [reference for key, reference in REFERENCES.items() if key in text]
