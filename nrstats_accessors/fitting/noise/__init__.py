"""How the data scatter about the model: one class for each kind of noise."""
