# A simulated 8 × 8 board whose elements load each other, as a real one's do. `make run` calibrates and tunes it.
twin:
  model: coupled
  guide_share: 0.15      # of a lone element's damping, what goes into its guide
  radiation_share: 0.4   # and what is radiated
  guide_index: 1.5       # a slow wave
  guide_end: 0.2         # 0 is matched, 1 is shorted
schedule:
  every: 1 s
  sounding: adaptive     # probe at the start, and again when the channel changes
