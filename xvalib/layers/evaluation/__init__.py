"""Running the layers on the outer paths: their cubes, and today's figures."""
