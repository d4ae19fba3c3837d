"""How the classes differ in a variable that is not in the model."""
