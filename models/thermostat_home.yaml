# A house whose on/off heat pump takes only a set-point. It warms up, and then stays off through the evening's peak.
# The house and the weather are synthetic. `fit --setpoint` finds `standby_kw` and `response` from a real one's log.
name: House with an on/off heat pump
horizon:
  start: 2026-01-14 14:00
  timezone: Europe/London
  duration_min: 480
  step_min: 15
building:
  model: rc_network
  mode: heating
  max_power_kw: 3.5
  standby_kw: 0.05
  cop: 3
  controlled: air
  nodes:
    air: {capacity_kwh_per_k: 3, initial_temperature_c: 20.8, gains_kw: 0.6}
    mass: {capacity_kwh_per_k: 14, initial_temperature_c: 20.4}
  links:
    - {between: [air, outdoor], conductance_kw_per_k: 0.28}
    - {between: [air, mass], conductance_kw_per_k: 1.5}
  response: {cycles: 1, below_k: 0.7, above_k: 0.2, offset_k: -0.25, ripple_kw: 1, storage_error: 0.2}
plant: {takes: setpoint, setpoint_step: 0.5}
thermostat: {setpoint_c: 21}
weather:
  outdoor_c: 6
uncertainty: {outdoor_k: 1, gains_kw: 0.4}
limits: {min_c: 19, max_c: 23}
market:
  direction: turn_down
  price_unit: p/kWh
  electricity_price: 25
  utilisation_payment: 100
  reference: thermostat   # with no call, the house stays at 21 °C
  price_after: 25         # a house that is left cold is charged for warming up again
bid:
  min_block_min: 60
  max_blocks: 1
  window: {start: "17:00", end: "20:00"}
