# Each peer's settings, by data set. They were chosen against the truth: see docs/peers.md.
# `shortest` is the fewest detections of a track that is kept. Gaps are bridged unless `bridge` is false.
sparse:
  stonesoup: &cruising
    model: {process_noise: 0.1, measurement_noise: 0.15, speed_sd: 4.3}
    confirmed: {gate: 4, search_range: 3, misses: 3}
    tentative: {gate: 3, search_range: 10.5, misses: 2}
    confirming_points: 3
    shortest: 3
  trackpy: {search_range: 5.6, memory: 0, velocity_span: 1, adaptive_stop: 0.5, shortest: 6}
  laptrack: {search_range: 20, gap_range: 0, gap_frames: 2, shortest: 3}
crowded:
  stonesoup: {<<: *cruising, shortest: 1}
  trackpy: {search_range: 3.9, memory: 0, velocity_span: 1, adaptive_stop: 0.5, shortest: 3}
  laptrack: {search_range: 4, gap_range: 0, gap_frames: 2, shortest: 1}
diffusion:
  stonesoup:
    model: {process_noise: 0.5, measurement_noise: 0.15}
    confirmed: {gate: 6, search_range: 4, misses: 4}
    tentative: {gate: 4, search_range: 4, misses: 2}
    confirming_points: 2
    shortest: 6
  trackpy: {search_range: 3, memory: 3, velocity_span: 0, adaptive_stop: 0.5, shortest: 12}
  laptrack: {search_range: 2, gap_range: 4, gap_frames: 8, shortest: 12}
molecules:
  trackpy: {search_range: 8.3, memory: 0, velocity_span: 0, adaptive_stop: 0.3, shortest: 20, bridge: false}
  laptrack: {search_range: 5.9, gap_range: 0, gap_frames: 1, shortest: 1, bridge: false}
tracers:
  trackpy: {search_range: 0.02, memory: 0, velocity_span: 1, adaptive_stop: 0.002, shortest: 3, bridge: false}
  laptrack: {search_range: 0.02, gap_range: 0, gap_frames: 1, shortest: 1, bridge: false}
embryo:
  trackpy: {search_range: 1.5, memory: 0, velocity_span: 0, adaptive_stop: 0.3, shortest: 12, bridge: false}
  laptrack: {search_range: 4.2, gap_range: 0, gap_frames: 1, split_range: 8.3, shortest: 6, bridge: false}
nuclei:
  trackpy: {search_range: 30, memory: 0, velocity_span: 2, adaptive_stop: 3, shortest: 3, bridge: false}
  laptrack: {search_range: 30, gap_range: 0, gap_frames: 1, split_range: 21, shortest: 1, bridge: false}
myoblasts:
  trackpy: {search_range: 13, memory: 0, velocity_span: 1, adaptive_stop: 2.5, shortest: 3, bridge: false}
  laptrack: {search_range: 25, gap_range: 0, gap_frames: 1, split_range: 49, shortest: 1, bridge: false}
aircraft:
  trackpy: {search_range: 5.6, memory: 0, velocity_span: 1, adaptive_stop: 0.4, shortest: 1, bridge: false}
  laptrack: {search_range: 5.6, gap_range: 0, gap_frames: 1, shortest: 1, bridge: false}
