"""How near each method comes to the truth, and whether the errors of `best` are honest."""

from collections import Counter
from collections.abc import Iterator, Sequence

import numpy as np

from benchmarks.cases import Case, load
from mixloo_core import Estimate, Settings, analyse

Line = dict[str, str]


def mse(estimates: Sequence[Estimate], case: Case) -> float:
    """The mean over seeds and rows."""
    return float(np.mean([(e.pointwise - case.truth.values) ** 2 for e in estimates]))


def honesty(estimates: Sequence[Estimate], case: Case) -> Line:
    """The reported errors against the real ones, with the truth's own error allowed for."""
    off = np.abs([e.pointwise - case.truth.values for e in estimates])
    reported = np.array([e.pointwise_mcse for e in estimates])
    sound = ~np.array([e.flagged for e in estimates])
    # An error known only on average is shared out as the rows' own difficulty suggests.
    difficulty = (reported**2).mean(axis=0)
    own = case.truth.error**2 + case.truth_mse * difficulty / difficulty.mean()
    allowed = np.sqrt(reported**2 + own)
    spread = np.std([e.elpd for e in estimates], ddof=1)
    total = np.sqrt(np.mean([e.mcse**2 for e in estimates]))
    if not sound.any():
        return {"flagged": "100%"}
    ratio = np.sqrt(np.mean(allowed[sound] ** 2) / np.mean(off[sound] ** 2))
    return {
        "MSE, unflagged": f"{np.mean(off[sound] ** 2):.1e}",
        "within 2 errors": f"{np.mean((off <= 2 * allowed)[sound]):.1%}",
        "reported / real": f"{ratio:.2f}",
        "gross misses": str(((off > 0.25) & (off > 4 * reported) & sound).sum()),
        "flagged": f"{1 - sound.mean():.1%}",
        "most flagged in a run": str((~sound).sum(axis=1).max()),
        "total's error / spread": f"{total / spread:.2f}",
    }


def measure(name: str, seeds: int, others: bool, engine: str = "auto") -> Iterator[Line]:
    """One case. Where `best` is the closed form, `balanced` stands in for it under honesty."""
    case = load(name)
    judged = "balanced" if name == "hills" else "best"
    methods = ["best", judged, *(["psis", "mixture"] if others else [])]
    found: dict[str, list[Estimate]] = {method: [] for method in methods}
    seconds = []
    for seed in range(seeds):
        run = analyse(case.model, Settings(methods=methods, seed=seed, engine=engine))
        seconds.append(run.method_seconds["best"])
        for method, estimates in found.items():
            estimates.append(run.estimates[method])
    sources = Counter(source for e in found["best"] for source in e.source or ())
    yield (
        {"case": name}
        | {method: f"{mse(estimates, case):.1e}" for method, estimates in found.items()}
        | honesty(found[judged], case)
        | {
            "seconds": f"{np.mean(seconds):.1f}",
            "sources": ", ".join(f"{s} {c / sources.total():.0%}" for s, c in sources.items()),
        }
    )
