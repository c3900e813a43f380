# Twenty synthetic cooled buildings. Few can reach the market's 100 kW alone; together they do.
# Each column of the members table overrides the key that it names.
name: Twenty cooled buildings
members: ../data/members.csv
horizon:
  duration_min: 360
  step_min: 15
building:
  model: one_node
  mode: cooling
  max_power_kw: 100
  time_constant_min: 120
  off_temperature_c: 35
  on_temperature_c: 10
  initial_temperature_c: 25
weather:
  outdoor_c: 14
limits:
  min_c: 18
  max_c: 27
  final_c: 21
market:
  direction: turn_up
  price_unit: p/kWh
  electricity_price: 10
  utilisation_payment: 7.5
bid:
  period_min: 30
  min_kw: 100
  step_kw: 10
  min_block_min: 60
  max_blocks: 2
