"""The cells of a proof, and how they are split."""
