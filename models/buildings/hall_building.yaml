# A synthetic data hall: the air, and the racks that the servers heat.
model: rc_network
mode: cooling
max_power_kw: 120
cop: 3.5
controlled: air
nodes:
  air: {capacity_kwh_per_k: 15, initial_temperature_c: 26}
  racks: {capacity_kwh_per_k: 60, initial_temperature_c: 30.5, gains_kw: 180}
links:
  - {between: [air, racks], conductance_kw_per_k: 40}
  - {between: [air, outdoor], conductance_kw_per_k: 1.5}
