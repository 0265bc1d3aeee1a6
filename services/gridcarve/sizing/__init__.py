"""Stage II: the cheapest sizes for each microgrid, with a lower bound as proof.

problem.py, bounds.py   the study as arrays
lots.py, split.py       whole units, and how a pool's sizes are shared among its microgrids
terms/                  the model, one rule a file: its rows of the LP and its part of the cuts, side by side
decomposition/          the default solver: Benders decomposition over the sizes
lp/                     the plain LP, which checks it, and takes over where it cannot prove its answer
strategy.py             which of the two is used
site_choice.py          sizing again, until the sizes fit the buses that may take them
dispatch/               what the chosen sizes do in each step, and so what they really cost
result.py               the plan's messages
"""
