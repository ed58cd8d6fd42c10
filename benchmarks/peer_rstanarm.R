# Rscript peer_rstanarm.R TABLE FORMULA FAMILY PRIOR_SDS SEED prints loo's estimates and k as JSON.
arguments <- commandArgs(TRUE)
suppressMessages(library(rstanarm))
family <- list(bernoulli = binomial(), poisson = poisson())[[arguments[3]]]
stopifnot(!is.null(family))
sampler <- if (grepl("|", arguments[2], fixed = TRUE)) stan_glmer else stan_glm
table <- read.csv(arguments[1])
formula <- as.formula(sub(" + offset(o)", "", arguments[2], fixed = TRUE))  # it may be constant
fit <- sampler(formula, data = table, family = family, offset = table$o,
               prior = normal(0, as.numeric(strsplit(arguments[4], ",")[[1]])),
               seed = as.integer(arguments[5]), cores = 1, refresh = 0)
found <- loo(fit, cores = 1)
cat("\n", jsonlite::toJSON(list(found$pointwise[, "elpd_loo"], pmin(found$diagnostics$pareto_k, 9)),
                           digits = NA), "\n")
