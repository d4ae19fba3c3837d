"""Set classes that have indicators against a continuum of latent traits."""
