# The paper's Figure 1: capacity at R/P of 3/4. Set the payment to 10 and 12.5 for its other panels.
# Its caption starts the building at 28 °C, above the limit, which gives way until it can be met.
name: Paper, Figure 1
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
  initial_temperature_c: 28
limits:
  min_c: 18
  max_c: 27
  final_c: 18
market:
  direction: turn_up
  price_unit: p/kWh
  electricity_price: 10
  utilisation_payment: 7.5
regularisation: {reference: 0.01, capacity: 0.01, delivery: 0.01}
