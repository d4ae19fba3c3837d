"""The model with latent traits, alone or within classes."""
