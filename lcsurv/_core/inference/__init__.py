"""From a maximum to covariances and intervals."""
