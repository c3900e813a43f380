# A hot-water cylinder with an immersion heater, which turns up in the small hours. It is one well-mixed node, and
# the water that is drawn off is a negative gain. The cylinder and its draws are synthetic.
name: Hot-water cylinder
horizon:
  start: 2026-01-14 18:00
  timezone: Europe/London
  duration_min: 1080
  step_min: 30
building:
  model: rc_network
  mode: heating
  max_power_kw: 3
  cop: 1
  nodes:
    water:
      capacity_kwh_per_k: 0.29  # 250 litres
      initial_temperature_c: 55
      # A shower of 50 litres, 30 K above the mains, takes 1.7 kWh.
      gains_kw: {values: [-0.4, -0.6, -2.5, -1.7, -0.2, 0, 0, 0, 0, 0, 0, 0, -1.7, -3.4, -0.4, 0, -0.2, 0], every_min: 60}
  links:
    - {between: [water, outdoor], conductance_kw_per_k: 0.002}
weather:
  outdoor_c: 18  # the cupboard that it stands in
limits:
  min_c: 45
  max_c: 70
  final_c: 55
market:
  direction: turn_up
  price_unit: p/kWh
  electricity_price: 24
  utilisation_payment: 10
bid:
  min_kw: 0.5
  step_kw: 0.1
  min_block_min: 60
  max_blocks: 1
  window: {start: "01:00", end: "05:00"}
