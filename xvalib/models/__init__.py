"""The market model, the default model, and the dates on which they are simulated."""
