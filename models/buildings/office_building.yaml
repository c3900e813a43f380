# A synthetic office of about 2,500 m², heated by an air-source heat pump.
model: rc_network
mode: heating
max_power_kw: 60
cop: {carnot_fraction: 0.45, supply_c: 45, max: 7}
controlled: air
nodes:
  air: {capacity_kwh_per_k: 45, initial_temperature_c: 20.5, gains_kw: 4, solar_aperture_m2: 30}
  mass: {capacity_kwh_per_k: 150, initial_temperature_c: 17}
links:
  - {between: [air, mass], conductance_kw_per_k: 7}
  - {between: [air, outdoor], conductance_kw_per_k: 4}
  - {between: [mass, outdoor], conductance_kw_per_k: 0.8}
