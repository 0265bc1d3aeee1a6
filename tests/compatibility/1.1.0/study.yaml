name: Five buses with a tariff, whole units and ride-through
feeder: buses.csv
years: [year.csv]
mode: grid
prices: nrel_2025
clustering: {microgrids: 2}
outage: {ride_through: alone, hours: 4, critical: [{bus: 3, share: 1}]}
reliability: {switching_hours: 1, lost_load_per_mwh: 10000}
costs: {energy_escalation: 0.02}
grid:
  tariff:
    energy:
      - per_mwh: 90
      - {per_mwh: 210, when: {from_hour: 16, to_hour: 21, days: weekdays}}
    demand: [{per_mw_month: 15000}]
    ratchet: {share: 0.8, months_back: 11}
    fixed_per_month: 450
pv: {unit_mw: 0.1, incentive_share: 0.3, fade_per_year: 0.005}
battery: {unit_mwh: 0.25, converter_ratio: 0.5, cost_per_site: 20000}
wind: {min_site_mw: 0.1}
