"""The queue of the CUDA back end, which runs many of the layers' operations in each launch.

Kernels and array operations are recorded in a table, and run when a result is wanted. An operation that reads what
other threads wrote starts a new *phase*, which is a launch. Within a phase, operations that pass values along each
path form a *lane*: a thread takes one path of one lane through all of that lane's operations.
"""
