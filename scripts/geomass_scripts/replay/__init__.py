"""Traces a run on more ranks than this machine has cores, and replays it on a simulated cluster."""
