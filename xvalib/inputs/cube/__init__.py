"""Cubes of trade values: other systems', netted into the stored cubes of a tree, and the export of ours."""
