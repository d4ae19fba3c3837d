"""From starting points to the maximum that is reported."""
