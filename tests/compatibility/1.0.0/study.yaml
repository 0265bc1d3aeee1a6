name: Five buses and two days
feeder: {path: buses.csv, open: [[3, 4]], close: [[2, 5]]}
years:
  - name: made up
    weight: 2
    load: {path: year.csv, column: load, unit: pu}
    pv: {path: year.csv, column: pv}
    wind: {path: year.csv, column: wind}
test_years: [year.csv]
mode: grid
clustering: {microgrids: 2}
scenarios: {count: 2, seed: 7}
costs: {discount_rate: 0.05, unserved_per_mwh: 5000, emissions_per_t: 50}
grid: {import_limit_mw: 0.3, export_per_mwh: 40, export_limit_mw: 0.1}
wind: {buses: [3, 4]}
battery: {soc_min: 0.1}
generator: {fuel_per_mwh: 300}
sizing: {limits: [{microgrid: MG2, max: {wind_mw: 0.5}}]}
allocation: {max_sites: 1, forbidden_buses: [1]}
