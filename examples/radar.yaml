# What an operator knows of three rotating radars. All else is fitted. Units are metres, seconds and degrees.
model:
  region: [[-40000, 40000], [-40000, 40000]]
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
    - {<<: *radar, name: east, position: [30000, -15000], period: 5}
    - {<<: *radar, name: north, position: [0, 30000], period: 6, measures: [bearing, range, range_rate]}
