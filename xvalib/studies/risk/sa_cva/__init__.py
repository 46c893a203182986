"""SA-CVA from our own sensitivities: which of the rule's factors a book has, what moves each, and the workings."""
