"""The estimates: effects, classes and their indicators, with intervals."""
