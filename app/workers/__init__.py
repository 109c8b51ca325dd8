"""Where a task runs: in this process, in a pool of warm processes, or on a Dask cluster.

The compiling and warming of kernels belongs here too.
"""
