# A home with a heat pump in Home Assistant, for `dtu-pyomo run`. It learns the house from its history, and each day
# plans how far it could turn down through the evening peak.
#
# 1. Put your own address and entities in the lines marked CHANGE.
# 2. In Home Assistant, as an administrator, make a long-lived access token (your profile, then Security), and
#    export HA_TOKEN=...
# 3. dtu-pyomo run config.yaml --check
# 4. dtu-pyomo run config.yaml, and open live/status.html.
name: Heat pump at home

run:
  mode: observe                     # writes nothing to the thermostat; `control` does, once the plans look right
  home_assistant:
    url: http://127.0.0.1:8123      # CHANGE, unless it runs on this machine
    token_env: HA_TOKEN             # the name of the variable, never the token itself
  readings:
    indoor: sensor.hall             # CHANGE: the room that the thermostat holds, or the thermostat itself
    outdoor: sensor.garden          # CHANGE: or your weather entity
    power: sensor.heat_pump         # CHANGE: its electricity, in W, kW or a running total of kWh
    max_age_min: 120                # an indoor sensor that is silent for longer is taken to be dead
  orders:
    climate: climate.hall           # CHANGE
  fit: {mode: heating, cop: 3}      # cop is the heat that one unit of electricity gives
  calls:
    - {file: calls.csv}             # with the columns start, end and power_kw; it need not exist yet
    # - {calendar: calendar.sessions}

weather:
  outdoor_c: {entity: weather.home} # CHANGE: one with an hourly forecast

# The rest works as it stands. Before you change to `control`, make it your own.

horizon:                            # the part of each day that is planned
  start: "13:00"
  timezone: Europe/London
  duration_min: 540
  step_min: 30

thermostat:                         # your usual schedule, which the house goes back to whatever fails
  setpoint_c: {weekly: {every_day: {"06:30": 20, "22:30": 18}}}

limits:                             # a day with a call may use all of this range; in °C, whatever the dial shows
  min_c: {weekly: {every_day: {"08:00": 19, "22:30": 17}}}
  max_c: 22

plant:
  takes: setpoint
  setpoint_step: 0.5                # in °F, `setpoint_step: 1` and `setpoint_unit: F`

market:                             # these prices are made up
  direction: turn_down
  price_unit: p/kWh
  electricity_price: 25             # or {entity: ...}, or {url: ...}
  utilisation_payment: 50           # the pay for each kWh that is turned down in a call
  reference: thermostat             # with no call, keep to `thermostat`; `cheapest` follows the prices instead
  notice_min: 180

bid:                                # what is offered each day, and what a call with no power asks for
  period_min: 30
  min_kw: 0.1
  step_kw: 0.1
  min_block_min: 60
  max_blocks: 1
  window: {start: "16:00", end: "19:00"}
