"""The layers of the tree. Each answers one question: what is your value at these nodes?"""
