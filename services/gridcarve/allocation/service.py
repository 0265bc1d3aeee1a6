"""Allocation, as a worker runs it, with any rival partitions shared among all the allocation workers."""

from functools import partial

from gridcarve.allocation.method import allocate
from gridcarve.allocation.warm_up import warm_up
from gridcarve.reliability.rivals import rival_shards, with_rivals
from gridcarve.runtime.job import Service

SERVICE = Service(partial(with_rivals, allocate), partial(rival_shards, allocate), warm_up)
