"""What a release must know to open a run. A new family or kind of term then needs no new format."""

from mixloo_core.analysis.methods import METHODS
from mixloo_core.formula.outcome import PART_TITLES
from mixloo_core.model.families import FAMILIES, links_of
from mixloo_core.model.priors import PRIORS
from mixloo_core.storage.schema import Record, effects, problems

KNOWN = {
    *(f"problem {kind}" for kind in problems.KINDS),
    *(
        f"family {name} with link {link}"
        for name, kind in FAMILIES.items()
        for link in links_of(kind)
    ),
    *(f"response with {part}" for part in PART_TITLES),
    *(f"prior {name}" for name in PRIORS),
    *(f"term {kind}" for kind in effects.KINDS),
    *(f"method {name}" for name in METHODS),
    "smooth by level",
    "predictors 1",
    "predictors 2",
}


def of(run: Record) -> list[str]:
    """From the record of a run."""
    problem = run["problem"]
    found = [f"problem {problem['kind']}", *(f"method {e['method']}" for e in run["estimates"])]
    if "family" in (model := problem.get("regression", problem)):
        found.append(f"family {model['family']['name']} with link {model['family']['link']}")
        found += [f"response with {part}" for part in model["response"]["parts"]]
        found += [f"prior {predictor['prior']['name']}" for predictor in model["predictors"]]
        found += [f"term {term['kind']}" for term in model["terms"]]
        found += ["smooth by level" for term in model["terms"] if term.get("by")]
        found.append(f"predictors {len(model['predictors'])}")
    return sorted(set(found))
