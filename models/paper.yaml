# Table 2 of Martyr, Moriarty and Beck, with Figure 3's instructions.
# The paper works in normalised power; 100 kW and 10 p/kWh turn it into money.
name: Paper data centre
horizon:
  duration_min: 360
  step_min: 5
  # start: 2026-06-15 00:00     # needed for clock times and dated files
building:
  model: one_node
  mode: cooling                 # or heating
  max_power_kw: 100             # electrical
  time_constant_min: 120
  off_temperature_c: 35         # where it settles with the plant off
  on_temperature_c: 10          # and at full power
  initial_temperature_c: 27
limits:
  min_c: 18
  max_c: 27
  final_c: 18                   # at most this at the end
market:
  direction: turn_up            # or turn_down
  price_unit: p/kWh
  electricity_price: 10         # or {file: ...}
  utilisation_payment: 7.5
regularisation: {reference: 0.01, capacity: 0.01, delivery: 0.01}
instructions:                   # the paper's call; remove it for a night of your own
  - {start_min: 15, end_min: 75, power_kw: 50}
  - {start_min: 75, end_min: 240, power_kw: 20}
bid:                            # the market's rules; without them no bid is made
  period_min: 30
  min_kw: 10
  step_kw: 1
  min_block_min: 60
  max_blocks: 2
solver:
  ipopt: auto
