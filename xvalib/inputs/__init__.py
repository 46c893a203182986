"""The run file and the tables: text in, validated immutable values out."""
