"""python peer_bambi.py TABLE FORMULA FAMILY PRIOR_SDS SEED prints ArviZ's estimates and k."""

import json
import sys

import arviz
import bambi
import pandas as pd

if __name__ == "__main__":
    path, formula, family, sds, seed = sys.argv[1:]
    table = pd.read_csv(path, dtype={"y": "category"} if family == "categorical" else None)
    priors = {
        f"x{k}": bambi.Prior("Normal", mu=0, sigma=float(sd)) for k, sd in enumerate(sds.split(","))
    }
    constant = next(name for name in priors if (table[name] == 1).all())  # Bambi refuses it
    priors["Intercept"] = priors.pop(constant)
    terms = ["y ~ 1", *(term for term in formula.split(" + ")[1:] if term != constant)]
    for name in table.filter(regex="^g"):
        priors[f"1|{name}"] = bambi.Prior("Normal", mu=0, sigma=bambi.Prior("Exponential", lam=1))
    model = bambi.Model(" + ".join(terms), table, family, priors, center_predictors=False)
    fit = model.fit(chains=4, cores=1, random_seed=int(seed), progressbar=False)
    model.compute_log_likelihood(fit)
    found = arviz.loo(fit, pointwise=True)
    print(json.dumps([found.loo_i.values.tolist(), found.pareto_k.values.tolist()]))
