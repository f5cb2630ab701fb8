"""Simulations: the twin, virtual equipment, channel models and studies."""
