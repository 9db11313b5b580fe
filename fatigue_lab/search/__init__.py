"""The unit of work, the stage cache, and the executors that run it."""
