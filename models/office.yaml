# A heat-pump office that warms up early, and turns down through a winter evening's peak.
# The building, the prices and the weather are synthetic.
name: Heat-pump office
horizon:
  start: 2026-01-14 13:00
  timezone: Europe/London
  duration_min: 480
  step_min: 15
building: {file: buildings/office_building.yaml}
weather:
  outdoor_c: {file: ../data/winter_weather.csv}
  irradiance_w_per_m2: {file: ../data/winter_weather.csv}
limits:
  min_c: {values: [20, 20, 20, 20, 20, 19, 19, 18], every_min: 60}  # most people leave at 18:00
  max_c: 23
  final_c: 18
  power_kw: 50
market:
  direction: turn_down
  price_unit: p/kWh
  electricity_price: 24
  utilisation_payment: {file: ../data/winter_payments.csv}
  notice_min: 60  # a call comes an hour ahead, which leaves little time to warm up
bid:
  period_min: 30
  min_kw: 5
  step_kw: 1
  min_block_min: 60
  max_blocks: 1
  window: {start: "16:00", end: "20:00"}
