"""Faults on the feeder, and what microgrids are worth to its customers. All three stages draw on it.

fault_tree.py   the radial feeder, with its rates, customers, switches and ties
exposure.py     which buses each fault cuts off, and for how long
indices.py      SAIFI, SAIDI, unserved energy and the whole cost, as the plan's messages
rivals.py       several partitions carried through the stages, and the choice among them
"""
