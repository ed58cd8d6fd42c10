// The effects of coaching in eight schools (Rubin 1981).
data {
  int<lower=0> J;
  vector[J] y;
  vector<lower=0>[J] sigma;
}
parameters {
  real mu;
  real<lower=0> tau;
  vector[J] z;
}
transformed parameters {
  vector[J] theta = mu + tau * z;
  vector[J] log_lik;
  for (j in 1:J) {
    log_lik[j] = normal_lpdf(y[j] | theta[j], sigma[j]);
  }
}
model {
  mu ~ normal(0, 10);
  tau ~ normal(0, 10);
  z ~ std_normal();
  target += sum(log_lik);
}
