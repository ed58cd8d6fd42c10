# projpred on MASS's UScrime, with a horseshoe reference model from rstanarm.
#   Rscript projpred.R table            prints the table as CSV
#   Rscript projpred.R validated SEED   runs cv_varsel with the search inside its validation,
#     and prints the CPU seconds so far after the reference fit and after each of the 47 folds
#   Rscript projpred.R held-out SEED ROWS SCALE
#     searches without the rows, such as 3,15, and prints their log densities. SCALE is y or log.
arguments <- commandArgs(TRUE)
crime <- MASS::UScrime
if (arguments[1] == "table") {
  write.csv(crime, row.names = FALSE)
  quit()
}
suppressMessages({library(rstanarm); library(projpred)})
seed <- as.integer(arguments[2])
x <- as.data.frame(scale(crime[names(crime) != "y"]))
reference <- function(data, ...) {
  stan_glm(reformulate(names(x), "y"), data = data, refresh = 0, seed = seed, cores = 1,
           prior = hs(global_scale = 5 / 10 / sqrt(nrow(data))), adapt_delta = 0.95, ...)
}

if (arguments[1] == "validated") {
  fit <- reference(cbind(x, y = c(scale(crime$y))))
  stamp <- function() cat("\nCPU", sum(proc.time()[1:2]), "\n")
  stamp()
  trace("setTxtProgressBar", quote(stamp()), where = asNamespace("utils"), print = FALSE)
  cv_varsel(fit, method = "forward", validate_search = TRUE, seed = seed)
} else {
  held <- as.integer(strsplit(arguments[3], ",")[[1]])
  logged <- arguments[4] == "log"
  y <- if (logged) log(crime$y) else crime$y
  data <- cbind(x, y = (y - mean(y[-held])) / sd(y[-held]))
  fit <- reference(data[-held, ], chains = 2, iter = 1000)
  path <- cv_varsel(fit, method = "forward", validate_search = FALSE, nterms_max = 8,
                    nclusters = 5, nclusters_pred = 20, seed = seed, verbose = FALSE)
  size <- suggest_size(path, warnings = FALSE)
  if (is.na(size)) size <- 8
  density <- proj_linpred(project(path, nterms = size, seed = seed), data[held, ], integrated = TRUE)
  cat(size, density$lpd - log(sd(y[-held])) - logged * y[held], "\n")
}
