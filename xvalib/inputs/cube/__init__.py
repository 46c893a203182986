"""Cubes of trade values from other systems, netted into the stored cubes of a tree; and the export of ours."""
