"""The service: routes, tasks, workers and the command line."""
