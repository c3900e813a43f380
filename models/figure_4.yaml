# The paper's Figure 4(a): capacity under a heavy regulariser. Set it to 1, 0.1 and 0.01 for the others.
name: Paper, Figure 4
horizon:
  duration_min: 360
  step_min: 5
building:
  model: one_node
  mode: cooling
  max_power_kw: 100
  time_constant_min: 120
  off_temperature_c: 35
  on_temperature_c: 10
  initial_temperature_c: 25
limits:
  min_c: 18
  max_c: 27
  final_c: 18
market:
  direction: turn_up
  price_unit: p/kWh
  electricity_price: 10
  utilisation_payment: 10
regularisation: {reference: 0.01, capacity: 10, delivery: 0.01}
