# The heat-pump office through a winter, for `backtest`: it shifts load every day, and offers the evening peak.
# The building, the prices and the weather are synthetic.
name: Office through a winter
horizon:
  start: 2026-01-05 12:00
  timezone: Europe/London
  duration_min: 600
  step_min: 30
building: {file: buildings/office_building.yaml}
thermostat:                     # what the plans are compared with, and what runs between them
  setpoint_c: {weekly: {every_day: {"05:00": 20, "20:00": 17}}}
weather:
  outdoor_c: {file: ../data/winter_season.csv}
  irradiance_w_per_m2: {file: ../data/winter_season.csv}
limits:
  min_c: {weekly: {every_day: {"08:00": 20, "20:00": 17}}}
  max_c: 23
market:
  direction: turn_down
  price_unit: p/kWh
  electricity_price: {file: ../data/winter_season.csv}
  utilisation_payment: 30
  availability_payment: 1
  notice_min: 180
  call_probability: 0.4
bid:
  period_min: 30
  min_kw: 3
  step_kw: 1
  min_block_min: 60
  max_blocks: 1
  window: {start: "16:00", end: "20:00"}
