# yaml-language-server: $schema=study.schema.json
#
# The study of Ahmed, Elsayed and Farag (Energies 19(9), 2050, 2026): three microgrids that cooperate off the grid.
# Prices are the defaults, which are the paper's.
name: IEEE 33-bus feeder

# The test feeder of Baran and Wu (1989). branches.csv is found beside it. Edit the two to describe your own.
feeder: buses.csv

# A made-up year, not the paper's and not a measurement: typical weather of Greensboro, North Carolina (TMY3),
# beside Germany's standard load profiles (BDEW). It has no extreme weather, and its load ignores the weather.
years: [year.csv]

mode: cooperative  # islanded, cooperative or grid
clustering: {microgrids: 3}
costs: {curtailment_per_mwh: 10}

# Some other keys to try:
# scenarios: {count: 20}
# wind: {buses: [8, 15, 28]}
# generator: {capital_per_mw: 800000, fuel_per_mwh: 350}
# allocation: {max_sites: 3}
