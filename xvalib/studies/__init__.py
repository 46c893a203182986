"""Studies that value a book many times: sensitivities, what-if, compression, tuning and comparisons of methods."""
