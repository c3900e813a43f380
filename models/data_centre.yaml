# A data centre on half-hourly prices, on a windy summer night when they fall below zero.
# The building and the prices are synthetic.
name: Data centre on half-hourly prices
horizon:
  start: 2026-06-14 23:00
  timezone: Europe/London
  duration_min: 480
  step_min: 10
building: {file: buildings/hall_building.yaml}
weather:
  outdoor_c: 14
limits:
  min_c: 18
  max_c: 27
  final_c: 24
market:
  direction: turn_up
  price_unit: p/kWh
  electricity_price: {file: ../data/summer_prices.csv}
  utilisation_payment: 12
bid:
  period_min: 30
  min_kw: 10
  step_kw: 1
  min_block_min: 60
  max_blocks: 2
  window: {start: "00:00", end: "05:00"}
