"""The algorithms of "Energy Efficiency Maximization of Massive MIMO Communications With Dynamic Metasurface Antennas".

Channels are divided by σ and rates are in nats, so σ² and ln 2 drop out of the paper's formulas. `subspace` is its V̄₂.
"""
