"""The parts that every page is made of, and the templates, styles and scripts that show them."""
