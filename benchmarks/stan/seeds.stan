data { int N; array[N] int r; array[N] int n; vector[N] x1; vector[N] x2; }
parameters { vector[4] alpha; real<lower=0> tau; vector<multiplier=inv_sqrt(tau)>[N] b; }
model {
  r ~ binomial_logit(n, alpha[1] + alpha[2] * x1 + alpha[3] * x2 + alpha[4] * x1 .* x2 + b);
  b ~ normal(0, inv_sqrt(tau));
  alpha ~ normal(0, 1000);
  tau ~ gamma(0.001, 0.001);
}
