data { int N; vector[N] y; }
parameters { real mu; real<lower=-1, upper=1> phi; real<lower=0> sigma; vector[N] shocks; }
transformed parameters {
  vector[N] h = sigma * shocks;
  h[1] /= sqrt(1 - square(phi));
  for (t in 2:N) h[t] += phi * h[t - 1];
  h += mu;
}
model { y ~ normal(0, exp(h / 2)); shocks ~ std_normal(); mu ~ normal(0, 10); sigma ~ cauchy(0, 5); }
