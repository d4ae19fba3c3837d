"""From the text of a formula to a design that codes old and new data alike."""
