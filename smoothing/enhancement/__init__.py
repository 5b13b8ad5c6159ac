"""The parts of enhanced Kneser-Ney: its predictors, its held-out sample, and its network."""
