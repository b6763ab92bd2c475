data { int N; matrix[N, 6] X; array[N] int y; }
transformed data {
  vector[6] centres = (rep_row_vector(1, N) * X)' / N;
  matrix[N, 6] Q = qr_thin_Q(X - rep_matrix(centres', N)) * sqrt(N - 1);
  matrix[6, 6] unmix = inverse(qr_thin_R(X - rep_matrix(centres', N)) / sqrt(N - 1));
}
parameters { real level; vector[6] mixed; }
model { y ~ bernoulli_logit_glm(Q, level, mixed); }
generated quantities { vector[6] beta = unmix * mixed; real alpha = level - centres' * beta; }
