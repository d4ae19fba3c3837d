"""From a design and a frame to the checked subjects, old or new."""
