"""The run file, the tables, cubes and ORE's set-ups: files in, validated immutable values out."""
