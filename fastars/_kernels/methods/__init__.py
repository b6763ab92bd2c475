"""One file for each way to bound a density. `dispatch.py` lists the questions that a method answers."""
