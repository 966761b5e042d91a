"""How well a log fits the model, and the likely cause where it does not."""
