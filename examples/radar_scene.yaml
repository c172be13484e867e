# Makes plots for radar.yaml: two minutes of turning aircraft. The radar in the east has a bias.
scenario:
  frames: 120
  region: [[-40000, 40000], [-40000, 40000]]
  initial_objects: 40
  births: [{first: 2, last: 120, rate: 0.1}]
  birth_layout: uniform
  speed: [100, 280]
  motion: coordinated_turn
  process_noise: 1
  turn_noise: 0.002
  birth_spread: {turn_rate: 0.01}
  sensors:
    - &radar
      name: west
      kind: range_bearing
      position: [-25000, -20000]
      bearing: clockwise_from_y
      angles: degrees
      field_of_view: {range: [0, 120000]}
      rotating: true
      period: 4
      noise: {bearing: 0.1, range: 30}
      clutter_rate: 20
      clutter_by_range: [[0, 1], [120000, 0.01]]
      detection_by_range: [[40000, 1], [120000, 0.2]]
    - {<<: *radar, name: east, position: [30000, -15000], period: 5, bias: {bearing: 0.4, range: 250}}
    - <<: *radar
      name: north
      position: [0, 30000]
      period: 6
      measures: [bearing, range, range_rate]
      noise: {bearing: 0.1, range: 40, range_rate: 3}
      clutter_region: {range_rate: [-300, 300]}
