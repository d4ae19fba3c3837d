"""The parameters, and the likelihood that the kernels compute."""
