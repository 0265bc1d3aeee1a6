# yaml-language-server: $schema=study.schema.json
#
# A study as a utility would pose it, on the test feeder of Baran and Wu (1989) and a made-up year.
name: Three microgrids that ride through a day's outage
feeder: buses.csv
years: [year.csv]

mode: grid  # islanded, cooperative or grid
clustering: {microgrids: 3}

outage:
  ride_through: alone  # each microgrid by itself, from any hour of the year; or together, or none
  hours: 24
  critical_share: 0.5  # of the load

# Prices are per MW and MWh, not per kW and kWh. Those marked NREL are the set `prices: nrel_2025`: the defaults of
# REopt.jl, from the Annual Technology Baseline 2025. The others are assumptions: replace them with your own.
grid:
  import_per_mwh: 120  # or name your tariff's URDB record, as `tariff: rate.json`
  demand_per_mw_month: 15000  # on each month's peak

costs:
  discount_rate: 0.0624  # NREL, nominal
  project_years: 25  # NREL
  energy_escalation: 0.017  # a year, as are the next three
  fuel_escalation: 0.017
  upkeep_escalation: 0.025
  load_growth: 0

pv:
  capital_per_mw: 1546000  # NREL, for plants of 2 to 10 MW
  converter_per_mw: 0  # NREL includes it
  converter_ratio: 1
  upkeep_per_mw_year: 19000  # NREL
  life_years: 25
  fade_per_year: 0.005
  unit_mw: 0.1  # it is bought in whole blocks
  cost_per_site: 100000  # for land, civil works and the connection

wind:
  capital_per_mw: 3477000  # NREL
  converter_per_mw: 0  # NREL includes it
  converter_ratio: 1
  upkeep_per_mw_year: 43000  # NREL
  life_years: 25
  unit_mw: 0.5  # whole turbines
  cost_per_site: 100000

battery:
  capital_per_mwh: 278000  # NREL, as are the next five
  converter_per_mw: 527000
  upkeep_per_mwh_year: 11120
  converter_upkeep_per_mw_year: 21080
  charge_efficiency: 0.948
  discharge_efficiency: 0.948
  life_years: 25
  unit_mwh: 1  # whole containers
  converter_ratio: 0.25  # of four hours each
  cost_per_site: 100000

generator:  # take this section out to do without fuel
  capital_per_mw: 800000  # NREL, as are the next two
  fuel_per_mwh: 172
  upkeep_per_mw_year: 20000
  life_years: 25
  unit_mw: 0.25  # whole sets
  cost_per_site: 100000

compensator:
  unit_mvar: 0.1  # whole units

allocation: {weigh_by: money}  # site by the price of losses, compensators and sites
