data { int N; array[N] int county; vector[N] soil; vector[N] floor_; vector[N] y; }
transformed data { array[N] int own; for (i in 1:N) own[i] = county[i] + 1; matrix[N, 2] X = append_col(soil, floor_); }
parameters { real mu; real<lower=0> sigma_a; real<lower=0> sigma_y; vector[2] b; vector<offset=mu, multiplier=sigma_a>[85] a; }
model {
  y ~ normal_id_glm(X, a[own], b, sigma_y);
  a ~ normal(mu, sigma_a);
  b ~ normal(0, 10);
  mu ~ normal(0, 10);
  sigma_a ~ std_normal();
  sigma_y ~ std_normal();
}
