"""Tables, labels and canvases. They know no analysis."""
