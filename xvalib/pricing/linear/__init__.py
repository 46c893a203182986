"""Cash flows and European options, as coefficients on basis functions that all netting sets share."""
