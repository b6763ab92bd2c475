data { int N; matrix[N, 50] X; vector[N] y; }
parameters { vector[50] z; vector<lower=0>[50] local; real<lower=0> tau; real<lower=0> sigma; }
transformed parameters { vector[50] beta = tau * local .* z; }
model { y ~ normal_id_glm(X, 0, beta, sigma); z ~ std_normal(); local ~ cauchy(0, 1); tau ~ cauchy(0, 1); sigma ~ exponential(1); }
