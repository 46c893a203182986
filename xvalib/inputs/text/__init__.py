"""Files and cells as rows of text, with the row and column of every fault."""
