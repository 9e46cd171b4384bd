"""From a sweep's values to a platform.

None of the constants here was tuned on a real sweep. Each says which of three kinds it is:

- Tuned: chosen for the best result on simulated data. docs/performance.md says on which.
- Chosen: a round figure from reasoning, with no record of tuning.
- Budget: it only bounds time or memory.

May import `model.draw` and what that may.
"""
