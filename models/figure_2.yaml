# The paper's Figure 2(b): the reference when the night ends at 20 °C. Set final_c to 18 for (a).
name: Paper, Figure 2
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
  initial_temperature_c: 27
limits:
  min_c: 18
  max_c: 27
  final_c: 20
market:
  direction: turn_up
  price_unit: p/kWh
  electricity_price: 10
  utilisation_payment: 7.5
regularisation: {reference: 0.01, capacity: 0.01, delivery: 0.01}
