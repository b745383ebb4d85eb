"""P as a sum over the intersection types of its top elements, each a smaller P on slices.

No device holds more than the slices of the types that it is working on, so n is bounded by time
and not by memory.

sources.py   sides that are read a run at a time
job.py       the types, numbered as tasks
walk.py      from a range of tasks to its types
census.py    how many types and slices a level has
loading.py   from a type to its three operands
schedule.py  how deep the types lie on this machine, and what that costs
backend.py   the workers, which load a type and run its job on another backend
route.py     the step in one ring
planning.py  the step for a user's sides
"""
