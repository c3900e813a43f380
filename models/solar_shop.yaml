# A cooled supermarket with solar panels and a peak charge. It cools ahead on its own surplus, and offers
# an evening turn-up only as far as this month's peak allows. The building, the loads and the forecast are synthetic.
name: Supermarket with solar panels
horizon:
  start: 2026-06-16 08:00
  timezone: Europe/London
  duration_min: 960
  step_min: 30
building:
  max_power_kw: 80
  time_constant_min: 600
  off_temperature_c: 32
  on_temperature_c: 6
  initial_temperature_c: 23
site:
  other_load_kw: {values: [70, 70, 75, 75, 85, 85, 60, 35], every_min: 120}  # fridges, lights and ovens
  generation_kw: {file: ../data/solar_forecast.csv}
limits:
  min_c: 19
  max_c: 24
market:
  direction: turn_up
  price_unit: p/kWh
  electricity_price: 22
  export_price: 6
  peak_price: 9  # pounds for each kW on top of the month's peak
  peak_so_far_kw: 100
  utilisation_payment: 30
bid:
  min_kw: 5
  step_kw: 1
  min_block_min: 60
  max_blocks: 1
  window: {start: "22:00", end: "00:00"}
