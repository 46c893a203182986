"""The hot loops, and the back ends that run them.

A kernel takes `(start, stop, ...)` and works on that span of paths, in its innermost loop. A path's result never
depends on its neighbours, so it is the same for any block size or number of threads.
"""
